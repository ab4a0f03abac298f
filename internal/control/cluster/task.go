package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"larder/internal/config"
	"larder/internal/control/setup"
	"larder/internal/store/cache"
)

// A task is what one entry purges in one zone.
type task struct {
	zone  *config.Zone
	cache *cache.Cache
	purge cache.Purge
	keys  [][]byte // if there are any, they are purged, and purge says only whether softly

	meaning   string // the same for tasks that do the same, or empty
	issued    int64
	after, at position // of the entry before its own, and of its own
}

// newTask spares the values that were written after the purge was asked for, however late or often it is applied.
// A cached object can be fetched again, and may have come from a node that was behind.
func newTask(setup *setup.Setup, z *config.Zone, e entry, purge cache.Purge) *task {
	t := &task{zone: z, cache: setup.Cache(z.Index), purge: purge, issued: e.issued}
	if z.KV {
		t.purge.Match = func(l *cache.Label) bool { return l.Born <= t.issued && (purge.Match == nil || purge.Match(l)) }
	} else if !changesRules(e.message) && e.message["name"] == "" { // what a name covers depends on the rules
		t.meaning = e.message.Meaning()
	}
	return t
}

// staleTasks make every cached object stale.
func staleTasks(setup *setup.Setup, after, at position) (tasks []*task) {
	for _, z := range setup.Config().Zones {
		if !z.KV {
			tasks = append(tasks, &task{zone: z, cache: setup.Cache(z.Index), purge: cache.Purge{Soft: true}, meaning: "stale", after: after, at: at})
		}
	}
	return tasks
}

// ban notes tasks for the shared tier alone.
func ban(tasks []*task) {
	for _, t := range tasks {
		if t.keys == nil {
			t.cache.Ban(t.purge)
		}
		for _, key := range t.keys {
			t.cache.BanKey(key)
		}
	}
}

// perform does the tasks of the calls, whose results it sets, and others for which nobody waits. All run at once, so
// that each zone can share its scans among them. applyMu is held.
func (n *Node) perform(ctx context.Context, others []*task, calls ...*call) {
	var running sync.WaitGroup
	var mu sync.Mutex
	for _, c := range append([]*call{{pendingChange: new(pendingChange), tasks: others}}, calls...) {
		byCache := map[*cache.Cache][]*task{}
		for _, t := range c.tasks {
			byCache[t.cache] = append(byCache[t.cache], t)
		}
		for zone, tasks := range byCache {
			running.Go(func() {
				count, err := purgeZone(ctx, zone, tasks)
				mu.Lock()
				defer mu.Unlock()
				if c.result.Purged += count; err != nil {
					c.err = errors.Join(c.err, n.keepForRetry(ctx, tasks, err))
				}
			})
		}
	}
	running.Wait()
}

// keepForRetry takes the tasks of a zone that has failed, so that they hold up nothing else.
func (n *Node) keepForRetry(ctx context.Context, tasks []*task, cause error) error {
	err := fmt.Errorf("the purge of the zone %s is not complete, and will be tried again: %w", tasks[0].zone.Name, cause)
	if ctx.Err() == nil {
		n.Log.Error("applying the cluster's purges", "error", err)
	}
	n.failed.add(n.config.History, tasks...)
	return err
}

// purgeZone scans at most twice, to remove and to make stale.
func purgeZone(ctx context.Context, c *cache.Cache, tasks []*task) (total int, failure error) {
	for _, soft := range []bool{false, true} {
		var scans []*task
		var keys [][]byte
		for _, t := range tasks {
			switch {
			case t.purge.Soft != soft:
			case t.keys == nil:
				scans = append(scans, t)
			default:
				keys = append(keys, t.keys...)
			}
		}
		if len(keys) > 0 {
			count, err := c.PurgeKeys(ctx, keys, soft)
			total, failure = total+count, errors.Join(failure, err)
		}
		if len(scans) > 0 {
			count, err := c.Purge(ctx, union(scans))
			total, failure = total+count, errors.Join(failure, err)
		}
	}
	return total, failure
}

// maxIndexedTags is for how many tags the zone's index is quicker than a look at every object.
const maxIndexedTags = 1024

// union covers what any of the tasks does. Tags are looked up, so that thousands cost an object no more than one.
func union(tasks []*task) cache.Purge {
	if len(tasks) == 1 {
		return tasks[0].purge
	}
	var untagged []func(*cache.Label) bool
	byTag, seen := map[string][]func(*cache.Label) bool{}, map[string]bool{}
	for _, t := range tasks {
		if seen[t.meaning] && t.meaning != "" {
			continue
		}
		seen[t.meaning] = true
		if len(t.purge.Tags) == 0 {
			untagged = append(untagged, t.purge.Match)
		}
		for _, tag := range t.purge.Tags {
			byTag[tag] = append(byTag[tag], t.purge.Match)
		}
	}
	var tags []string
	if len(untagged) == 0 && len(byTag) <= maxIndexedTags {
		tags = slices.Collect(maps.Keys(byTag))
	}
	return cache.Purge{Soft: tasks[0].purge.Soft, Tags: tags, Match: func(l *cache.Label) bool {
		matches := func(match func(*cache.Label) bool) bool { return match == nil || match(l) }
		for tag := range bytes.SplitSeq(l.Tags, []byte(" ")) {
			if slices.ContainsFunc(byTag[string(tag)], matches) {
				return true
			}
		}
		return slices.ContainsFunc(untagged, matches)
	}}
}

// A backlog is tasks that are to be done again. If there are too many, making everything stale takes their place.
type backlog struct {
	tasks      []*task
	overflowed bool
	since      position // all up to here is not in it
}

func (b *backlog) empty() bool { return len(b.tasks) == 0 && !b.overflowed }

func (b *backlog) add(limit int, tasks ...*task) {
	for _, t := range tasks {
		if b.empty() || !t.after.known() || b.since.covers(t.after) {
			b.since = t.after
		}
		if len(b.tasks) < limit {
			b.tasks = append(b.tasks, t)
		} else {
			b.overflowed = true
		}
	}
}

func (b *backlog) drain(setup *setup.Setup) []*task {
	tasks := b.tasks
	if b.overflowed {
		tasks = append(staleTasks(setup, b.since, b.since), tasks...)
	}
	*b = backlog{}
	return tasks
}

// limit returns p, or the earlier position up to which nothing is left to do. One of another epoch is earlier,
// whatever its id.
func (b *backlog) limit(p position) position {
	if !b.empty() && !b.since.covers(p) {
		return b.since
	}
	return p
}
