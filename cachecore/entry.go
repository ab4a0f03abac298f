package cachecore

import "sync/atomic"

// An Entry is a pinned value. It must be released exactly once, and not used after that.
// The zero Entry holds nothing, and may be released.
type Entry struct {
	shard *shard
	rec   *record
}

// Bytes returns the value, in the store's own memory. Only the one who reserved it
// may write there, and only before publishing it.
func (e Entry) Bytes() []byte {
	if e.rec.standsIn() {
		return e.bytesInFile()
	}
	return e.rec.value()
}

// Key returns the key, in the store's own memory. A part has none.
func (e Entry) Key() []byte { return e.rec.key() }

// Release unpins the entry.
func (e Entry) Release() {
	if e.rec != nil && e.rec.pins.Add(^uint32(0)) == gone {
		e.free()
	}
}

func (e Entry) free() {
	e.shard.mu.Lock()
	defer e.shard.unlock()
	e.shard.discard(e.rec)
}

// Retain pins the entry once more, for another holder to release.
func (e Entry) Retain() Entry {
	e.rec.pins.Add(1)
	return e
}

// Publish cuts a reserved value to size bytes and puts it in place of any other under its key.
// It is called at most once, and the entry stays pinned.
func (e Entry) Publish(size int, expires int64) {
	_ = e.publish(size, expires, nil, false) // only tags can fail
}

// PublishTagged is Publish for an entry that [Store.Scan] is to find by the hashes of its tags.
// They take room of their own. After an error the entry is cut, but not published.
func (e Entry) PublishTagged(size int, expires int64, tags []uint64) error {
	return e.publish(size, expires, tags, false)
}

func (e Entry) publish(size int, expires int64, tags []uint64, keep bool) error {
	length := e.length(size)
	e.rec.expires.Store(expires)
	var room [32]uint32
	short := e.shard.shortenAll(room[:0], tags)
	e.shard.mu.Lock()
	defer e.shard.unlock()
	e.shard.cut(e.rec, length)
	var block *record
	if len(tags) > MaxTags || len(short)*linkSize > e.shard.largestValue(nil) {
		return ErrTooLarge
	} else if len(tags) > 0 && e.shard.chains != nil {
		if block = e.shard.newTags(e.rec, short, keep); block == nil {
			return ErrFull
		}
	}
	e.shard.publish(e.rec, block, keep)
	return nil
}

// Finish is Publish for an entry that is not to be found: it goes when it is released.
func (e Entry) Finish(size int, expires int64) {
	length := e.length(size)
	e.rec.expires.Store(expires)
	e.shard.mu.Lock()
	defer e.shard.mu.Unlock()
	e.shard.cut(e.rec, length)
}

func (e Entry) length(size int) int { return recordSize + int(e.rec.keyLen) + len(e.Bytes()[:size]) }

// Protected reports whether the entry is among those that have been used again.
func (e Entry) Protected() bool {
	e.shard.mu.Lock()
	defer e.shard.mu.Unlock()
	return e.rec.protected()
}

// Current reports whether the entry is published, and has been neither replaced nor removed.
func (e Entry) Current() bool { return e.rec.pins.Load()&gone == 0 }

// Remove deletes this very entry, and not one that has replaced it. It stays pinned.
func (e Entry) Remove() {
	e.shard.mu.Lock()
	defer e.shard.unlock()
	if e.Current() {
		e.shard.remove(e.rec)
	}
}

// Expires returns the time from which the entry is no longer found.
func (e Entry) Expires() int64 { return e.rec.expires.Load() }

// Prolong puts the entry's expiry off until the given time, unless it is later already.
func (e Entry) Prolong(expires int64) {
	for old := e.Expires(); old < expires && !e.rec.expires.CompareAndSwap(old, expires); {
		old = e.Expires()
	}
}

// Counter returns a word that is the caller's to use while it has the entry pinned. It starts at zero.
func (e Entry) Counter() *atomic.Uint64 { return &e.rec.counter }
