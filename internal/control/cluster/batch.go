package cluster

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"larder/internal/control/cluster/message"
	"larder/internal/control/live"
)

// A batch applies some entries. Rules change in order; purges commute, and so are gathered and done in one scan of
// each zone. applyMu is held from newBatch to finish.
type batch struct {
	*Node
	last         position // of the entry before the next
	tasks        []*task
	skipped      []*task // this node has no need of them, and a shield may
	calls        []*call
	changedRules bool
	replaying    bool // the entries may be old news
}

// A call is a change for whose result somebody is waiting. Its tasks are kept apart, as the answer has their count.
type call struct {
	*pendingChange
	tasks []*task
}

func (n *Node) newBatch() *batch { return &batch{Node: n, last: n.at} }

// take returns all the tasks of an entry, and keeps those that needs wants done.
func (b *batch) take(e entry, ruleIsNew bool, needs func(*task) bool) []*task {
	own := b.outbox.remove(e.message["id"])
	if own != nil && own.early && changesRules(own.message) {
		defer b.reapplyPendingRules()
	}
	tasks, added, err := b.interpret(e, ruleIsNew)
	for _, t := range tasks {
		t.after, t.at = b.last, e.at
	}
	b.last = e.at
	wanted := slices.DeleteFunc(slices.Clone(tasks), func(t *task) bool {
		return !needs(t) || t.zone.KV && own != nil && own.early
	})
	if b.config.Edge {
		b.skipped = append(b.skipped, slices.DeleteFunc(slices.Clone(tasks), needs)...)
	}
	if own != nil && !own.early {
		own.result.Added, own.err = added, err
		b.calls = append(b.calls, &call{own, wanted})
	} else {
		b.tasks = append(b.tasks, wanted...)
	}
	switch {
	case b.replaying && (e.issued < b.started || b.at.covers(e.at)), e.message.Op() == message.Begin && err == nil:
	case err != nil:
		b.refused.Add(1)
		b.Log.Warn("an entry of the cluster's stream cannot be applied on this node", "id", e.at.id(), "from", e.message["from"], "error", err)
	default:
		b.applied.Add(1)
		if e.message.Op() == message.ReloadAll && ruleIsNew {
			b.reloads.Wake()
		}
	}
	return tasks
}

// interpret survives a panic, since every node meets the same entry, and meets it again at each start.
func (b *batch) interpret(e entry, ruleIsNew bool) (tasks []*task, added bool, err error) {
	defer func() {
		if v := recover(); v != nil {
			tasks, err = nil, fmt.Errorf("panic: %v\n%s", v, debug.Stack())
		}
	}()
	if e.parseErr != nil {
		return nil, false, e.parseErr
	}
	if !changesRules(e.message) {
		tasks, err = b.purgeTasks(e)
		return tasks, false, err
	}
	change, name := RuleChange(b.Setup.Config(), e.message)
	if ruleIsNew {
		b.changedRules = true
		added, err = b.Rules.Agree(change, e.at.String())
		if added || err != nil {
			return nil, added, err
		}
	}
	tasks = ruleTasks(b.Setup, e, name)
	if !ruleIsNew {
		// What the change did is not known here. Values go only if it can have been made.
		if _, err := b.Rules.Try(change); err != nil && !errors.Is(err, live.ErrUnknown) {
			tasks = slices.DeleteFunc(tasks, func(t *task) bool { return t.zone.KV })
		}
	}
	return tasks, false, nil
}

// finish purges, and moves the node to the end of x. It calls updateHistory before any caller hears of that.
func (b *batch) finish(ctx context.Context, x *streamRange, updateHistory func()) {
	if b.changedRules {
		if err := b.Rules.Save(); err != nil {
			b.Log.Error("the cluster's rules are in force, but cannot be saved in state_dir", "error", err)
		}
	}
	all := slices.Clone(b.tasks)
	if b.config.Edge { // before the purges: only then does a shield that is ahead need no repeat
		b.noteRepeats()
	}
	for _, c := range b.calls {
		all = append(all, c.tasks...)
	}
	b.perform(ctx, b.tasks, b.calls...)
	b.at, b.digest, b.count = b.last, x.entries[len(x.entries)-1].digest, x.added
	b.lastSeen.Store(x.lastSeen)
	for _, e := range slices.Backward(x.entries) {
		if x.last.covers(e.at) {
			break
		}
		b.count++
	}
	updateHistory()
	b.updateStatus()
	if slices.ContainsFunc(all, func(t *task) bool { return t.zone.KV }) {
		b.saveCheckpoints()
	}
	for _, c := range b.calls {
		close(c.done)
	}
}

func (b *batch) noteRepeats() {
	tasks, shields := slices.Concat(b.tasks, b.skipped), b.members.shieldPositions()
	for _, c := range b.calls {
		tasks = append(tasks, c.tasks...)
	}
	b.repeats.add(b.config.History, slices.DeleteFunc(tasks, func(t *task) bool { return t.zone.KV || passedByAll(shields, t.at) })...)
	b.holdHistory()
}

// applyOverdue applies the changes that have not come back from the stream in time. applyMu is held.
func (n *Node) applyOverdue(ctx context.Context) {
	var calls []*call
	for _, p := range n.outbox.overdue() {
		calls = append(calls, n.applyEarly(p))
	}
	n.perform(ctx, nil, calls...)
	for _, c := range calls {
		close(c.done)
	}
}

// applyEarly changes the rules, and returns what is left to be purged.
func (n *Node) applyEarly(p *pendingChange) *call {
	e := entry{message: p.message, issued: time.Now().UnixMilli()}
	var tasks []*task
	if changesRules(p.message) {
		change, name := RuleChange(n.Setup.Config(), p.message)
		if p.result.Added, p.err = n.Rules.Try(change); p.err == nil && !p.result.Added {
			tasks = ruleTasks(n.Setup, e, name)
		}
	} else {
		tasks, p.err = n.purgeTasks(e)
	}
	for _, t := range tasks {
		t.after, t.at = n.at, n.at
	}
	if p.result.Queued = n.outbox.markEarly(p, tasks); changesRules(p.message) {
		n.reapplyPendingRules()
	}
	if p.err != nil {
		tasks = nil
	}
	return &call{p, tasks}
}

// reapplyPendingRules keeps the node's own changes to the rules in force until they are back.
func (n *Node) reapplyPendingRules() {
	var changes []live.Change
	for _, p := range n.outbox.appliedEarly() {
		if changesRules(p.message) {
			change, _ := RuleChange(n.Setup.Config(), p.message)
			changes = append(changes, change)
		}
	}
	n.Rules.Presume(changes)
}
