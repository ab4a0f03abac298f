package cachecore

import (
	"slices"
	"sort"
)

// A tagged entry has a second block, which follows it in its bucket of the index and holds a link
// for each tag. The links join the blocks of one shard into a chain for each tag bucket, so finding
// a tag's entries takes time in proportion to their number, and an entry without tags pays nothing.
// Of a record, the block uses the fields up to pins; parts counts its links, and prev is the last
// walk that met it.

const (
	// MaxTags is the most tags that one entry can have.
	MaxTags = 4096
	// bytesPerTagBucket sizes the table of chains.
	bytesPerTagBucket = 2048
)

// A tagLink is one tag of a block. Links are sorted by tag, and so by chain. A block is in no chain
// twice: of several links for one chain, only the first has a place in it.
type tagLink struct {
	tag        uint32 // as shard.shorten makes it
	prev, next offset
}

func (r *record) holdsTags() bool { return r.state == looseTags || r.state == keptTags }

// shorten differs from shard to shard, so a rare tag shares a chain with a common one in few of them.
func (s *shard) shorten(tag uint64) uint32 {
	h := (tag ^ s.salt) * golden
	return uint32((h ^ h>>32) * golden >> 32)
}

// shortenAll appends the tags as a block has them. It needs no lock.
func (s *shard) shortenAll(dst []uint32, tags []uint64) []uint32 {
	for _, tag := range tags {
		dst = append(dst, s.shorten(tag))
	}
	slices.Sort(dst)
	return slices.Compact(dst)
}

func (s *shard) chainOf(tag uint32) uint32 {
	return uint32(uint64(tag) * uint64(len(s.chains)) >> 32)
}

// linksIn returns the block's links for one chain.
func (s *shard) linksIn(block *record, chain uint32) []tagLink {
	links := block.links()
	links = links[sort.Search(len(links), func(i int) bool { return s.chainOf(links[i].tag) >= chain }):]
	end := 0
	for end < len(links) && s.chainOf(links[end].tag) == chain {
		end++
	}
	return links[:end]
}

// linkIn returns the block's place in a chain, or nil.
func (s *shard) linkIn(block *record, chain uint32) *tagLink {
	if links := s.linksIn(block, chain); len(links) > 0 {
		return &links[0]
	}
	return nil
}

// eachPlace visits the block's place in each of its chains.
func (s *shard) eachPlace(block *record, visit func(l *tagLink, chain uint32)) {
	links := block.links()
	for i := range links {
		if chain := s.chainOf(links[i].tag); i == 0 || chain != s.chainOf(links[i-1].tag) {
			visit(&links[i], chain)
		}
	}
}

// tagsOf returns the block of a published entry's tags, or nil.
func (s *shard) tagsOf(r *record) *record {
	if r == nil || r.chain == 0 || !s.at(r.chain).holdsTags() {
		return nil
	}
	return s.at(r.chain)
}

func (s *shard) ownerOf(block *record) *record {
	r := s.at(*s.bucket(block.hash))
	for o := s.offsetOf(block); r.chain != o; {
		r = s.at(r.chain)
	}
	return r
}

// newTags makes the block for an entry that is about to be published, or returns nil.
func (s *shard) newTags(r *record, tags []uint32, keep bool) *record {
	if old := s.findTwin(r); old != nil {
		// It must last until the new entry has its places in the chains, or a walk could miss both.
		old.pins.Add(1)
		defer old.pins.Add(^uint32(0))
	}
	o := s.allocate(granules(linksAt + len(tags)*linkSize))
	if o == 0 {
		return nil
	}
	block := s.at(o)
	block.state, block.padding, block.keyLen, block.hash, block.parts, block.prev = looseTags, 0, 0, r.hash, uint32(len(tags)), 0
	block.pins.Store(0)
	if keep {
		block.state = keptTags
	}
	s.account(block, int64(block.size))
	links := block.links()
	for i, tag := range tags {
		links[i] = tagLink{tag: tag}
	}
	return block
}

// linkTags enters a block in its chains: straight after the one that it replaces, where that is in
// them too, so that a walk meets exactly one of the two.
func (s *shard) linkTags(block, old *record) {
	if old != nil {
		block.prev = old.prev
	}
	s.eachPlace(block, func(l *tagLink, chain uint32) {
		if l.next = s.chains[chain]; old != nil {
			if before := s.linkIn(old, chain); before != nil {
				l.prev, l.next = s.offsetOf(old), before.next
			}
		}
		s.pointAt(l, s.offsetOf(block), s.offsetOf(block))
	})
}

// pointAt sets the words on either side of a link that lead to it.
func (s *shard) pointAt(l *tagLink, forward, back offset) {
	chain := s.chainOf(l.tag)
	if l.prev == 0 {
		s.chains[chain] = forward
	} else {
		s.linkIn(s.at(l.prev), chain).next = forward
	}
	if l.next != 0 {
		s.linkIn(s.at(l.next), chain).prev = back
	}
}

// untag frees the tags of an entry that is leaving the index.
func (s *shard) untag(r *record) {
	block := s.tagsOf(r)
	if block == nil {
		return
	}
	for _, w := range s.walks {
		if w.next == r.chain {
			w.next = s.linkIn(block, w.chain).next
		}
	}
	s.eachPlace(block, func(l *tagLink, _ uint32) { s.pointAt(l, l.next, l.prev) })
	r.chain = block.chain
	s.account(block, -int64(block.size))
	s.give(s.offsetOf(block))
}

// relinkTags follows a block that has moved.
func (s *shard) relinkTags(from, to offset) {
	s.eachPlace(s.at(to), func(l *tagLink, _ uint32) { s.pointAt(l, to, to) })
	for _, w := range s.walks {
		if w.next == from {
			w.next = to
		}
	}
}
