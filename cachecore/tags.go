package cachecore

import "slices"

// A tagged entry has a second block, which follows it in its bucket of the index and holds a link
// for each tag. The links join the blocks of one shard into a chain for each tag bucket, so finding
// a tag's entries takes time in proportion to their number, and an entry without tags pays nothing.
// Of a record, the block uses the fields up to pins; parts counts its links, and prev is the last
// walk that met it.

const (
	// MaxTags is the most tags that one entry can have.
	MaxTags = 128
	// bytesPerTagBucket sizes the table of chains.
	bytesPerTagBucket = 2048
)

// A tagLink is a block's place in one chain. A block is in no chain twice.
type tagLink struct {
	tag        uint32 // as shard.shorten makes it; with severalTags if others share the link
	prev, next offset
}

const severalTags = 1

func (r *record) holdsTags() bool { return r.state == looseTags || r.state == keptTags }

// shorten differs from shard to shard, so a rare tag shares a chain with a common one in few of them.
func (s *shard) shorten(tag uint64) uint32 {
	h := (tag ^ s.salt) * golden
	return uint32((h^h>>32)*golden>>32) &^ severalTags
}

func (s *shard) chainOf(tag uint32) uint32 {
	return uint32(uint64(tag&^severalTags) * uint64(len(s.chains)) >> 32)
}

// linkIn returns the block's link in a chain, or nil.
func (s *shard) linkIn(block *record, chain uint32) *tagLink {
	links := block.links()
	if i, ok := s.searchLinks(links, chain); ok {
		return &links[i]
	}
	return nil
}

func (s *shard) searchLinks(links []tagLink, chain uint32) (int, bool) {
	return slices.BinarySearchFunc(links, chain, func(l tagLink, chain uint32) int {
		return int(s.chainOf(l.tag)) - int(chain)
	})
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
func (s *shard) newTags(r *record, tags []uint64, keep bool) *record {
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
	block.state, block.padding, block.keyLen, block.hash, block.parts, block.prev = looseTags, 0, 0, r.hash, 0, 0
	block.pins.Store(0)
	if keep {
		block.state = keptTags
	}
	s.account(block, int64(block.size))
	for _, tag := range tags {
		s.addLink(block, s.shorten(tag))
	}
	return block
}

func (s *shard) addLink(block *record, tag uint32) {
	i, taken := s.searchLinks(block.links(), s.chainOf(tag))
	if !taken {
		block.parts++
		links := block.links()
		copy(links[i+1:], links[i:])
		links[i] = tagLink{tag: tag}
	} else if l := &block.links()[i]; l.tag != tag {
		l.tag |= severalTags
	}
}

// linkTags enters a block in its chains: straight after the one that it replaces, where that is in
// them too, so that a walk meets exactly one of the two.
func (s *shard) linkTags(block, old *record) {
	if old != nil {
		block.prev = old.prev
	}
	links := block.links()
	for i := range links {
		l := &links[i]
		chain := s.chainOf(l.tag)
		if l.next = s.chains[chain]; old != nil {
			if before := s.linkIn(old, chain); before != nil {
				l.prev, l.next = s.offsetOf(old), before.next
			}
		}
		s.pointAt(l, s.offsetOf(block), s.offsetOf(block))
	}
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
	for _, l := range block.links() {
		s.pointAt(&l, l.next, l.prev)
	}
	r.chain = block.chain
	s.account(block, -int64(block.size))
	s.give(s.offsetOf(block))
}

// relinkTags follows a block that has moved.
func (s *shard) relinkTags(from, to offset) {
	for _, l := range s.at(to).links() {
		s.pointAt(&l, to, to)
	}
	for _, w := range s.walks {
		if w.next == from {
			w.next = to
		}
	}
}
