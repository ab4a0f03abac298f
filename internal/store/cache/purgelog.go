package cache

import (
	"bytes"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"

	"larder/internal/store/shared"
)

const (
	// Purges of keys and of tags share markSlots slots by hash. Two that meet cost a needless miss, and
	// an object with thousands of tags meets one soon. So up to maxExact are remembered by their whole hash too.
	markSlots = 1 << 17
	maxExact  = 1 << 16
	// maxListed bounds all other purges. Whatever is older than one that has had to go counts as purged.
	maxListed = 1024
	// outdatedSlots is markSlots for the keys that this node alone knows to have changed.
	outdatedSlots = 1 << 15
	// clockSkew is by how many milliseconds the nodes' clocks may differ.
	clockSkew = 1000
)

// A purgeLog holds the purges that the shared tier's items are held against.
type purgeLog struct {
	seed     maphash.Seed
	marks    [markSlots]atomic.Pointer[shared.Date]
	outdated [outdatedSlots]atomic.Int64 // Unix milliseconds

	mu         sync.Mutex
	listed     []listedPurge // the oldest first; elements never change, so a copy of the slice can be read without the lock
	floor      *shared.Date
	exact      map[uint64]*shared.Date // has all purges of keys and tags after exactFloor
	exactFloor *shared.Date
}

type listedPurge struct {
	Purge
	date *shared.Date
}

// noteName notes the purge of a key or a tag.
func (l *purgeLog) noteName(name []byte, date *shared.Date) {
	hash := maphash.Bytes(l.seed, name)
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.exact) == maxExact {
		l.exact, l.exactFloor = nil, date
	}
	if l.exact == nil {
		l.exact = map[uint64]*shared.Date{}
	}
	l.exact[hash] = date
	l.marks[hash%markSlots].Store(date)
}

// purgedSince reports whether a key or a tag may have been purged since a stamp.
func (l *purgeLog) purgedSince(stamp shared.Stamp, name []byte) bool {
	hash := maphash.Bytes(l.seed, name)
	if !l.marks[hash%markSlots].Load().After(stamp) {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.exact[hash].After(stamp) || l.exactFloor.After(stamp)
}

func (l *purgeLog) outdatedAt(key []byte) *atomic.Int64 {
	return &l.outdated[maphash.Bytes(l.seed, key)%outdatedSlots]
}

// note widens a purge by tags to every host.
func (l *purgeLog) note(p Purge, date *shared.Date) {
	for _, tag := range p.Tags {
		l.noteName([]byte(tag), date)
	}
	if len(p.Tags) > 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.listed) == maxListed {
		l.floor, l.listed = l.listed[0].date, l.listed[1:]
	}
	l.listed = append(l.listed, listedPurge{p, date})
}

// voids reports whether an item of o, which is stored under key or as a variant of it, has been purged since its stamp.
// skew is how far the stamp's clock may be ahead.
func (l *purgeLog) voids(stamp shared.Stamp, o *Object, key []byte, skew int64) bool {
	if l.purgedSince(stamp, key) || l.outdatedAt(key).Load()+skew > stamp.At {
		return true
	}
	for tag := range bytes.SplitSeq(o.labelUnder(key).Tags, []byte(" ")) {
		if len(tag) > 0 && l.purgedSince(stamp, tag) {
			return true
		}
	}
	l.mu.Lock()
	floor, listed := l.floor, l.listed
	l.mu.Unlock()
	return floor.After(stamp) || slices.ContainsFunc(listed, func(p listedPurge) bool { return p.date.After(stamp) && p.covers(o, key) })
}
