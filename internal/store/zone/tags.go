package zone

import (
	"sync"

	"larder/cachecore"
	"larder/persist"
)

// On the disk a record's tags are a Bloom filter in its marks: each sets bitsPerTag of signatureBits.
// For a record with more tags than that can tell apart, the disk's index keeps a larger filter in memory.
const (
	signatureBits = 40
	bitsPerTag    = 6
	// markPart is on the parts of a Keep zone, and persist.Watched on the heads that own some.
	markPart persist.Marks = 1 << signatureBits
	// tagFilterShare of the zone's memory (one in so many) may go to the larger filters.
	tagFilterShare = 4
)

// signature is part of the format.
func signature(tags ...uint64) (marks persist.Marks) {
	for _, tag := range tags {
		for range bitsPerTag {
			tag = tag*6364136223846793005 + 1442695040888963407
			marks |= 1 << ((tag >> 32) * signatureBits >> 32)
		}
	}
	return marks
}

// A tagList is borrowed room for the tags of one entry. Nil has none.
type tagList struct{ tags []uint64 }

var tagLists = sync.Pool{New: func() any { return new(tagList) }}

type tagger func(value []byte, dst []uint64) []uint64

func (f tagger) tagsOf(e cachecore.Entry, size int) *tagList {
	if f == nil || len(e.Key()) == 0 {
		return nil
	}
	l := tagLists.Get().(*tagList)
	l.tags = f(e.Bytes()[:size], l.tags[:0])
	return l
}

func (l *tagList) list() []uint64 {
	if l == nil {
		return nil
	}
	return l.tags
}

func (l *tagList) release() {
	if l != nil {
		tagLists.Put(l)
	}
}
