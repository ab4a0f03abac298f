package cluster

import (
	"context"
	"maps"
	"slices"

	"larder/internal/config"
	"larder/internal/control/setup"
	"larder/internal/store/shared"
)

// A joinReason is why a node joins.
type joinReason int

const (
	atStart      joinReason = iota // memory is still empty
	whileServing                   // Redis was away at the start, or the node's position is gone
	forRules                       // the node's rules have turned out to lack changes
)

// join goes through all that the stream holds, and applies to each zone what that has not had.
func (n *Node) join(ctx context.Context, why joinReason) error {
	x, err := n.readAll(ctx)
	if err != nil {
		return err
	}
	better, text, err := n.fetchRules(ctx, x)
	if err != nil {
		return err
	}
	n.applyMu.Lock()
	n.History.Begin(horizon(x))
	n.adoptRules(better, text)
	b := n.newBatch()
	b.replaying, b.changedRules = true, true
	needs := n.catchUp(b, x, why)
	rulesAt := x.resume(checkpoint{at: parsePosition(n.Rules.Revision().Position), lastSeen: n.lastSeen.Load()})
	var plans [][]*task
	for _, e := range x.entries {
		plans = append(plans, b.take(e, e.at.compare(rulesAt) > 0, needs))
	}
	b.finish(ctx, x, func() { n.replayPurges(x, plans) })
	n.saveCheckpoints()
	n.applyMu.Unlock()
	n.Log.Info("joined the cluster", "node", n.name, "position", n.at.String())
	if err := n.publishRules(ctx); err != nil && !isHangUp(err) { // compareRules makes up for it
		n.report(err)
	}
	return nil
}

// readAll ends the epoch if Redis has lost an entry that this node has seen, or one has been deleted. The others may
// not have seen it, and one that joins later would take the stream for complete.
func (n *Node) readAll(ctx context.Context) (*streamRange, error) {
	x, err := n.store.read(ctx, position{}, 0)
	n.applyMu.Lock()
	seen := []checkpoint{n.checkpoint()}
	if !n.at.known() {
		seen = slices.Collect(maps.Values(n.saved))
	}
	n.applyMu.Unlock()
	if err == nil && (x.hasHole() || slices.ContainsFunc(seen, x.lost)) {
		return n.store.read(ctx, position{}, x.last.Epoch)
	}
	return x, err
}

// catchUp makes stale the caches whose position is not in the stream, and returns the test for which tasks are still
// to be done.
func (n *Node) catchUp(b *batch, x *streamRange, why joinReason) func(*task) bool {
	from, stale := map[*config.Zone]checkpoint{}, map[*config.Zone]bool{}
	for _, zone := range n.Setup.Config().Zones {
		switch from[zone] = n.checkpoint(); {
		case why == atStart && zone.Dir == "" && n.Previous == nil:
			from[zone] = checkpoint{at: x.last}
		case !n.at.known():
			from[zone] = n.saved[zone.Name]
		}
		stale[zone] = !zone.KV && (why == forRules || !x.has(from[zone]))
	}
	if slices.Contains(slices.Collect(maps.Values(stale)), true) {
		n.repeats = backlog{} // they are dated in an order that is gone
	}
	for _, t := range staleTasks(n.Setup, position{}, x.entries[len(x.entries)-1].at) {
		if stale[t.zone] {
			b.tasks = append(b.tasks, t)
			n.warnStale(n.Setup, t.zone, "the stream does not reach back to this zone's position, so whatever it has cached counts as stale")
		}
	}
	if len(b.tasks) > 0 && (why != atStart || len(n.saved) > 0) {
		n.gaps.Add(1)
	}
	return func(t *task) bool {
		switch f := from[t.zone]; {
		case t.zone.KV && !f.at.known(): // what the cluster did before the zone was part of it is not about its values
			return t.issued >= n.started
		case t.zone.KV || x.has(f):
			return t.at.compare(x.resume(f)) > 0
		}
		return true
	}
}

// horizon is the position after which the stream has every entry.
func horizon(x *streamRange) shared.Position {
	if x.trimmed() {
		return shared.Position(x.first.preceding())
	}
	return shared.Position{Epoch: x.first.Epoch}
}

// replayPurges gives the shared tier every purge in the stream under its own date. It begins anew, since catching up has
// noted them all as one, and as later than anything that the tier holds.
func (n *Node) replayPurges(x *streamRange, plans [][]*task) {
	n.History.Begin(horizon(x))
	for i, tasks := range plans {
		ban(tasks)
		n.History.Advance(shared.Position(x.entries[i].at))
	}
	for _, p := range n.outbox.appliedEarly() {
		ban(p.tasks)
	}
	n.History.Open()
}

// markDisksStale makes stale the disk caches of a setup, apart from those that known has too. applyMu is held, or
// nothing else runs yet.
func (n *Node) markDisksStale(ctx context.Context, setup, known *setup.Setup) {
	tasks := slices.DeleteFunc(staleTasks(setup, position{}, n.at), func(t *task) bool {
		return t.zone.Dir == "" || known != nil &&
			slices.ContainsFunc(known.Config().Zones, func(z *config.Zone) bool { return z.Name == t.zone.Name })
	})
	for _, t := range tasks {
		n.warnStale(setup, t.zone, "purges that this zone may have missed cannot be looked up, so what its disk holds counts as stale")
	}
	n.perform(ctx, tasks)
}

// warnStale spares a new node, which has nothing to lose, the warning.
func (n *Node) warnStale(setup *setup.Setup, zone *config.Zone, text string) {
	if !setup.Cache(zone.Index).Empty() {
		n.Log.Warn(text, "zone", zone.Name)
	}
}
