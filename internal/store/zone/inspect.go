package zone

import (
	"errors"
	"slices"

	"github.com/valyala/bytebufferpool"

	"larder/persist"
)

// inspectPool lends room for a value that is read only to be looked at.
var inspectPool bytebufferpool.Pool

// Inspect shows visit the value under key, unless there is none or it has expired by now. It needs no
// room in the zone's memory, which may be all pinned. It waits for the disk, and is not a use of what memory has.
func (z *Zone) Inspect(key []byte, now int64, visit func(value []byte)) error {
	if z.inspectMemory(key, now, visit) || z.disk == nil {
		return nil
	}
	buf := inspectPool.Get()
	defer inspectPool.Put(buf)
	r, err := z.disk.store.Read(persist.Key{Space: spaceKeyed, Name: key}, now, func(size int) ([]byte, error) {
		buf.B = slices.Grow(buf.B, size)[:size]
		return buf.B, nil
	})
	switch {
	case err == nil:
		visit(r.Value)
	case !errors.Is(err, persist.ErrNotFound):
		return err
	default:
		z.inspectMemory(key, now, visit) // it may have moved there meanwhile
	}
	return nil
}

// inspectMemory reports whether memory or the write queue has the last word on the key.
func (z *Zone) inspectMemory(key []byte, now int64, visit func(value []byte)) bool {
	e, found := z.memory.Peek(key, now)
	queued := false
	if d, n := z.disk, (name{key: key}); d != nil && !found {
		d.mu.Lock()
		it := d.queue.pending[n.id()]
		queued = it != nil && !it.onlyIfSame
		if queued && !it.isRemoval() && it.expires > now && nameOf(it.entry).equal(n) {
			e, found = it.entry.Retain(), true
		}
		d.mu.Unlock()
	}
	if found {
		defer e.Release()
		visit(e.Bytes())
	}
	return found || queued
}
