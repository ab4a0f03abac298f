package cluster

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"larder/internal/store/shared"
)

// follow is the only goroutine that moves the node's position, and so may read that without applyMu.
func (n *Node) follow(ctx context.Context) {
	var compared time.Time
	hangUps := 0         // since Redis last answered
	awaitDenied := false // Redis is not back until that call works too
	for ctx.Err() == nil {
		confirmed := n.outbox.confirmed()
		x, err := n.advance(ctx)
		if err == nil {
			n.outbox.resend(confirmed)
		}
		if err == nil && x != nil && time.Since(compared) >= heartbeatInterval {
			compared, err = time.Now(), n.compareRules(ctx, x)
		}
		if err == nil {
			hangUps = 0
			if !awaitDenied {
				n.report(nil)
			}
			err = n.store.await(ctx, n.at)
			awaitDenied = redis.IsPermissionError(err)
		}
		switch {
		case err == nil || ctx.Err() != nil:
		case isHangUp(err) && hangUps < poolSize:
			// Redis, or a balancer before it, may have closed every pooled connection and still be there.
			// It is away only if a new connection fails too.
			hangUps++
			sleep(ctx, retryDelay/10)
		default:
			n.report(err)
			sleep(ctx, retryDelay)
		}
	}
}

// advance applies what the stream has after the node's position. It returns no range if the node had to join.
func (n *Node) advance(ctx context.Context) (*streamRange, error) {
	if !n.at.known() {
		if err := n.store.checkPermissions(ctx); err != nil {
			return nil, err
		}
		return nil, n.join(ctx, whileServing)
	}
	x, err := n.store.read(ctx, n.at, 0)
	if errors.Is(err, errGap) || err == nil && (!x.has(n.checkpoint()) || x.deleted.compare(n.at) > 0) {
		return nil, n.join(ctx, whileServing)
	}
	if err != nil {
		return nil, err
	}
	if len(x.entries) == 1 {
		n.lastSeen.Store(x.lastSeen)
		return x, nil
	}
	n.applyMu.Lock()
	b := n.newBatch()
	for _, e := range x.entries[1:] {
		b.take(e, n.ruleIsNew(e.at), func(*task) bool { return true })
	}
	b.finish(ctx, x, n.advanceHistory)
	n.applyMu.Unlock()
	if b.changedRules {
		err = n.publishRules(ctx)
	}
	return x, err
}

func (n *Node) checkpoint() checkpoint { return checkpoint{n.at, n.digest, n.lastSeen.Load()} }

// ruleIsNew is false for a change that came with the rules of a node that was further on.
func (n *Node) ruleIsNew(at position) bool {
	return !parsePosition(n.Rules.Revision().Position).covers(at)
}

// advanceHistory holds the shared tier back while a purge is unfinished, or has no place in the order: what this node
// fetches meanwhile must not pass for later than that purge.
func (n *Node) advanceHistory() {
	if n.at.known() && n.failed.empty() && len(n.outbox.appliedEarly()) == 0 {
		n.History.Advance(shared.Position(n.at))
	}
}

// holdHistory keeps what an edge fetches from passing for later than a purge that a shield has yet to apply.
func (n *Node) holdHistory() {
	if n.repeats.empty() {
		n.History.Hold(nil)
	} else {
		n.History.Hold(new(shared.Position(n.repeats.since)))
	}
}

// maintain does what is left over from entries that have been applied.
func (n *Node) maintain(ctx context.Context) {
	tick := time.NewTicker(heartbeatInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.repeatsDue:
			n.repeat(ctx)
		case <-tick.C:
			n.retryAndSave(ctx)
		}
	}
}

// retryAndSave tries again the purges that have failed, and notes the position in the zones.
func (n *Node) retryAndSave(ctx context.Context) {
	n.applyMu.Lock()
	defer n.applyMu.Unlock()
	if !n.failed.empty() {
		if n.perform(ctx, n.failed.drain(n.Setup)); n.failed.empty() {
			n.Log.Info("the purges that had failed are complete")
		}
		n.advanceHistory()
		n.updateStatus()
	}
	n.saveCheckpoints()
}

// repeat purges an edge again for each entry that a shield has passed since the last look. Until then, a fetch from
// that shield may have brought a purged object back.
func (n *Node) repeat(ctx context.Context) {
	n.applyMu.Lock()
	defer n.applyMu.Unlock()
	was, now := n.shields, n.members.shieldPositions()
	n.shields = now
	if n.repeats.overflowed {
		n.repeats = backlog{tasks: staleTasks(n.Setup, n.repeats.since, n.at), since: n.repeats.since}
	}
	var due []*task
	for _, t := range n.repeats.tasks {
		for name, at := range now {
			if at.covers(t.at) && !was[name].covers(t.at) {
				due = append(due, t)
				break
			}
		}
	}
	n.perform(ctx, due)
	waiting := slices.DeleteFunc(n.repeats.tasks, func(t *task) bool { return passedByAll(now, t.at) })
	n.repeats = backlog{}
	n.repeats.add(n.config.History, waiting...)
	n.holdHistory()
	n.advanceHistory()
	n.updateStatus()
}

func passedByAll(shields map[string]position, at position) bool {
	for _, shield := range shields {
		if !shield.covers(at) {
			return false
		}
	}
	return true
}
