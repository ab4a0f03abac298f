// Package cluster makes many nodes apply the same purges and rule changes in one order, that of a Redis stream.
//
// A change is checked, appended, and applied when it comes back, like those of other nodes. If it does not come back in
// time it is applied at once, and again at its place. Each disk zone notes the position up to which it has been purged.
// A node that cannot find its position in the stream does not know what it has missed, and makes its cache stale.
package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"larder/internal/base/waker"
	"larder/internal/config"
	"larder/internal/control/live"
	"larder/internal/control/setup"
	"larder/internal/store/shared"
)

const (
	// heartbeatInterval is how often a node reports to the others, and sees to what can wait.
	heartbeatInterval = time.Second
	// retryDelay is the time between two tries to reach Redis.
	retryDelay = 100 * time.Millisecond
)

// Options are what a node works with.
type Options struct {
	Setup   *setup.Setup
	Rules   *live.Rules
	History *shared.History
	Plan    Planner
	// Reload reads the configuration file again, and logs how that went.
	Reload func(context.Context) error
	// Previous is a halted node whose memory zones the setup has kept, as after an upgrade that failed; or nil.
	// Its queue is taken over.
	Previous *Node
	// Address is that of the first listener, for the node's default name.
	Address string
	Log     *slog.Logger
}

// A Node is this process as a member of a cluster. It is safe for concurrent use.
type Node struct {
	Options
	config  *config.Cluster
	name    string
	store   *store
	outbox  *outbox
	members memberList

	life          context.Context
	stop          context.CancelFunc
	running       sync.WaitGroup
	heartbeats    sync.WaitGroup // ends first, so that no heartbeat follows leave
	statusChanged waker.Waker    // the position has changed
	reloads       waker.Waker
	repeatsDue    waker.Waker // the shields have been looked at

	away                   atomic.Pointer[error] // nil while Redis answers
	loggedRemedy           string                // only Start, and then follow, report
	applied, refused, gaps atomic.Int64
	lastSeen               atomic.Int64 // when the stream was last seen to have at
	status                 atomic.Pointer[status]

	// applyMu is held while anything is applied, and guards Setup and what follows.
	applyMu  sync.Mutex
	at       position              // of the last entry applied; unknown until the node has joined
	digest   uint64                // of that entry
	count    int64                 // how many entries the stream has had up to at
	started  int64                 // Unix milliseconds
	saved    map[string]checkpoint // what the disk zones have noted, by name
	failed   backlog               // is tried again
	repeats  backlog               // of an edge
	shields  map[string]position   // where they were when repeats was last gone through
	rejected snapshot              // the last that could not be adopted
}

// New returns a node that has not started.
func New(o Options) *Node {
	cfg := o.Setup.Config().Cluster
	host, _ := os.Hostname()
	n := &Node{
		Options: o, config: cfg, name: cmp.Or(cfg.Node, host+"/"+o.Address), store: newStore(cfg),
		outbox:        &outbox{sender: rand.Text(), limit: cfg.Queue, filled: waker.New()},
		statusChanged: waker.New(), reloads: waker.New(), repeatsDue: waker.New(),
		started: time.Now().UnixMilli(), saved: readCheckpoints(o.Setup.Config(), o.Log),
	}
	if o.Previous != nil {
		n.outbox = o.Previous.outbox
		for _, z := range o.Setup.Config().Zones {
			if z.Dir == "" {
				n.saved[z.Name] = o.Previous.completed()
			}
		}
	}
	n.life, n.stop = context.WithCancel(context.Background())
	n.updateStatus()
	return n
}

// Start is called once the setup is in force, and before it serves. It catches up with the cluster, and then follows it
// until Halt. If Redis is away the node joins later. It fails only if ctx ends.
func (n *Node) Start(ctx context.Context) error {
	n.reapplyPendingRules()
	n.Rules.Suspend(false)
	err := n.store.checkPermissions(ctx)
	if err == nil {
		err = n.exchangeHeartbeat(ctx, true)
	}
	if err == nil {
		err = n.join(ctx, atStart)
	}
	if err == nil {
		n.report(n.exchangeHeartbeat(ctx, true))
	} else if ctx.Err() == nil {
		n.report(err)
		n.startAlone(ctx)
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	for _, job := range []func(context.Context){n.follow, n.send, n.maintain} {
		n.running.Go(func() { job(n.life) })
	}
	n.heartbeats.Go(func() { n.sendHeartbeats(n.life) })
	go n.runReloads(n.life) // not waited for, as the server may hold its lock while it closes the node
	return nil
}

// startAlone makes stale what the disks hold. If that takes long, their routes serve without a cache meanwhile.
func (n *Node) startAlone(ctx context.Context) {
	done := waker.New()
	n.applyMu.Lock()
	n.Rules.Suspend(true)
	n.running.Go(func() {
		defer done.Wake()
		defer n.applyMu.Unlock()
		if n.markDisksStale(n.life, n.Setup, nil); n.life.Err() == nil {
			n.Rules.Suspend(false)
		}
	})
	done.Wait(ctx, time.After(n.config.Timeout))
}

// Switch runs commit, which puts another setup in force, between two entries.
func (n *Node) Switch(ctx context.Context, next *setup.Setup, commit func() error) error {
	n.applyMu.Lock()
	defer n.applyMu.Unlock()
	n.markDisksStale(ctx, next, n.Setup)
	err := commit()
	if err == nil {
		n.Setup = next
		n.store.certificate.Store(next.Config().Cluster.Redis.Certificate)
		n.updateStatus()
	}
	return err
}

// Queued returns how many changes wait for Redis.
func (n *Node) Queued() int { return n.outbox.unsent() }

// Close is Halt for a node whose queue no other takes over.
func (n *Node) Close() {
	n.Halt()
	if lost := n.Queued(); lost > 0 {
		n.Log.Error("changes made on this node have not reached the cluster, and are lost; make them again", "changes", lost)
	}
}

// Halt gives the queue a last chance to reach Redis, notes the position in the zones, and leaves the cluster.
// It comes before the zones are closed or yielded. A second call does nothing.
func (n *Node) Halt() {
	if n.life.Err() != nil {
		return
	}
	for deadline := time.Now().Add(n.config.Timeout); n.Queued() > 0 && time.Now().Before(deadline); {
		time.Sleep(retryDelay / 10)
	}
	n.stop()
	if n.heartbeats.Wait(); n.reachable() {
		n.leave()
	}
	_ = n.store.client.Close() // nothing is lost with a connection
	n.running.Wait()
	n.applyMu.Lock()
	defer n.applyMu.Unlock()
	n.saveCheckpoints()
}

func (n *Node) runReloads(ctx context.Context) {
	for n.reloads.Wait(ctx, nil) {
		_ = n.Reload(ctx) // it has told the log
	}
}

func (n *Node) reachable() bool { return n.away.Load() == nil }

// report notes how a call to Redis went. It logs when Redis goes or comes back, and each new mistake meanwhile.
func (n *Node) report(err error) {
	if err == nil {
		if n.away.Swap(nil) != nil {
			n.loggedRemedy = ""
			n.Log.Info("Redis is back")
		}
		return
	}
	err = n.store.explain(err)
	if remedy := remedyOf(err); n.away.Swap(&err) == nil || remedy != "" && remedy != n.loggedRemedy {
		n.loggedRemedy = remedy
		n.Log.Warn("Redis is away; this node neither hears of changes nor passes them on until it is back", "error", err)
	}
}

func sleep(ctx context.Context, d time.Duration) bool {
	return waker.Waker(nil).Wait(ctx, time.After(d))
}
