package zone

import (
	"errors"
	"io"

	"larder/cachecore"
	"larder/persist"
)

var errPartLost = errors.New("a part of the value is missing")

// freeOrphans deletes the parts that a crash or damage has left without a head, and reports the heads that lack a part.
// If a head cannot be read for now, no orphan can be told. It is called by the writer, between two rounds.
func (d *disk) freeOrphans() error {
	heads, parts := d.store.Cursor(), d.store.Cursor()
	err := visitAll(heads, persist.Watched, func(persist.ID) {}, func(r persist.Record) {
		body, count := unpackBody(r.Note)
		whole := true
		for number := range count {
			id := name{body: body, number: number}.id()
			parts.Claim(id)
			whole = whole && d.store.Has(id)
		}
		if !whole && !d.ready.Load() {
			d.logDamage(r.Key.Name, errPartLost)
		}
	})
	var orphans []persist.ID
	if err == nil {
		inUse := d.bodiesInUse()
		err = visitAll(parts, markPart, func(id persist.ID) { orphans = append(orphans, id) }, func(r persist.Record) {
			if body, _ := unpackBody(persist.Note(r.Key.Name)); !inUse[body] {
				orphans = append(orphans, r.Key.ID())
			}
		})
	}
	// Even with none, this erases the slots that a killed run has left behind newer ones.
	return errors.Join(err, d.store.Delete(orphans...))
}

// bodiesInUse returns those that are being uploaded or read, or whose head waits in the queue.
func (d *disk) bodiesInUse() map[cachecore.Body]bool {
	bodies := map[cachecore.Body]bool{}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, it := range d.queue.next {
		body, _ := it.owned()
		bodies[body] = true
	}
	d.keeper.mu.Lock()
	defer d.keeper.mu.Unlock()
	for body := range d.keeper.holds {
		bodies[body] = true
	}
	return bodies
}

func visitAll(c *persist.Cursor, mark persist.Marks, lost func(persist.ID), visit func(persist.Record)) (failure error) {
	filter := persist.Filter{Marks: []persist.Marks{mark}, Lost: lost}
	for {
		if err := c.Next(filter, visit); errors.Is(err, io.EOF) {
			return failure
		} else if err != nil {
			failure = err
		}
	}
}
