package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"larder/internal/base/waker"
	"larder/internal/control/cluster/message"
)

// maxQueuedBytes bounds the queue beside its number of changes.
const maxQueuedBytes = 64 << 20

// ErrQueueFull refuses a change that could never be passed on.
var ErrQueueFull = errors.New("nothing was done: the queue of changes that wait for Redis is full; send it again when Redis is back")

// ErrClosed is for a change that has come too late.
var ErrClosed = errors.New("this process is leaving the cluster, and the change may not have been made; send it again")

// A Result is what a change did on this node.
type Result struct {
	Purged int
	Added  bool // a rule was
	Queued bool // Redis has not confirmed it, so the other nodes may not know
}

// Submit has every node make a change, and returns once this one has. Nothing is sent if this node would refuse it.
func (n *Node) Submit(ctx context.Context, m message.Message) (Result, error) {
	if err := n.validate(m); err != nil {
		return Result{}, err
	}
	p, err := n.outbox.add(n.name, m)
	if err != nil {
		return Result{}, err
	}
	if n.reachable() {
		p.done.Wait(n.life, time.After(n.config.Timeout))
	}
	if !p.isDone() {
		p.overdue.Store(true)
		n.applyMu.Lock()
		defer n.applyMu.Unlock()
		defer p.overdue.Store(false)
	}
	if !p.isDone() {
		if n.life.Err() != nil {
			return Result{}, ErrClosed
		}
		n.applyOverdue(ctx)
	}
	return p.result, p.err
}

func (n *Node) validate(m message.Message) (err error) {
	switch setup := n.status.Load().setup; {
	case changesRules(m):
		change, _ := RuleChange(setup.Config(), m)
		_, err = n.Rules.Try(change)
	case m.Op() != message.PurgeURL:
		_, err = n.Plan(setup, m)
	}
	return err
}

// send appends the queue to the stream, one change at a time and in order.
func (n *Node) send(ctx context.Context) {
	for ctx.Err() == nil {
		p, serial := n.outbox.next()
		if p == nil {
			n.outbox.filled.Wait(ctx, nil)
			continue
		}
		m := maps.Clone(p.message)
		if delay := time.Since(p.made).Milliseconds(); delay > 0 {
			m["delay"] = strconv.FormatInt(delay, 10)
		}
		at, err := n.store.append(ctx, n.outbox.sender, serial, m)
		n.outbox.noteSent(p, at, n.store.explain(err))
		if err != nil {
			sleep(ctx, retryDelay)
		}
	}
}

// A pendingChange is a change of this node's that has not come back from the stream.
type pendingChange struct {
	message message.Message
	made    time.Time
	serial  int64    // 0 until it is sent
	at      position // unknown until Redis has confirmed it

	overdue atomic.Bool // its caller waits for applyMu, to apply it early
	early   bool        // it has been applied, and nobody waits for it
	tasks   []*task     // of that

	done   waker.Waker // closed when the two below are set
	result Result
	err    error
}

func (p *pendingChange) isDone() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// An outbox holds changes in the order in which they were made.
type outbox struct {
	sender string // differs from process to process
	limit  int
	filled waker.Waker

	mu           sync.Mutex
	changes      []*pendingChange
	bytes        int
	made, serial int64
	failure      error // of the last append
}

func (o *outbox) add(from string, m message.Message) (*pendingChange, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.made++
	m["from"], m["id"] = from, fmt.Sprint(o.sender, ".", o.made)
	if len(o.changes) >= o.limit || o.bytes+m.Size() > maxQueuedBytes {
		return nil, ErrQueueFull
	}
	p := &pendingChange{message: m, made: time.Now(), done: waker.New()}
	o.changes, o.bytes = append(o.changes, p), o.bytes+m.Size()
	o.filled.Wake()
	return p, nil
}

// next returns the first change that Redis has not confirmed. It keeps its serial from try to try, unless another has
// gone in between.
func (o *outbox) next() (*pendingChange, int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, p := range o.changes {
		if p.at.known() {
			continue
		}
		if p.serial == 0 || p.serial != o.serial {
			o.serial++
			p.serial = o.serial
		}
		return p, p.serial
	}
	return nil, 0
}

func (o *outbox) noteSent(p *pendingChange, at position, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	p.at, o.failure = at, err
}

// remove returns the change that has come back with this id, or nil.
func (o *outbox) remove(id string) *pendingChange {
	if !strings.HasPrefix(id, o.sender) {
		return nil
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	i := slices.IndexFunc(o.changes, func(p *pendingChange) bool { return p.message["id"] == id })
	if i < 0 {
		return nil
	}
	p := o.changes[i]
	o.changes, o.bytes = slices.Delete(o.changes, i, i+1), o.bytes-p.message.Size()
	return p
}

// confirmed returns the changes that Redis says it has.
func (o *outbox) confirmed() []*pendingChange {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(o.changes), func(p *pendingChange) bool { return !p.at.known() })
}

// resend is for changes that were confirmed before the stream was read to its end. Redis has lost those that are still
// here, as it answers before its replicas or its disk have an entry. The others are no longer looked at.
func (o *outbox) resend(changes []*pendingChange) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, p := range changes {
		p.at, p.serial = position{}, 0
		o.filled.Wake()
	}
}

// overdue returns the changes that are to be applied early.
func (o *outbox) overdue() []*pendingChange {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(o.changes), func(p *pendingChange) bool { return p.early || !p.overdue.Load() })
}

func (o *outbox) markEarly(p *pendingChange, tasks []*task) (queued bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	p.early, p.tasks = true, tasks
	return !p.at.known()
}

// appliedEarly returns the changes that have been applied early.
func (o *outbox) appliedEarly() []*pendingChange {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(o.changes), func(p *pendingChange) bool { return !p.early })
}

func (o *outbox) unsent() (count int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, p := range o.changes {
		if !p.at.known() {
			count++
		}
	}
	return count
}

// lastError returns why the queue is not getting shorter, or nil.
func (o *outbox) lastError() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.changes) == 0 {
		return nil
	}
	return o.failure
}
