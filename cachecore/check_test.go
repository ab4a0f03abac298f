package cachecore

import "testing"

// check walks every structure of the store and fails if any two disagree.
func check(t testing.TB, s *Store) {
	t.Helper()
	for i := range s.shards {
		sh := &s.shards[i]
		sh.mu.Lock()
		free, listed := checkBlocks(t, sh)
		checkFreeLists(t, sh, free)
		checkSegment(t, sh, &sh.probation)
		checkSegment(t, sh, &sh.protected)
		checkSegment(t, sh, &sh.kept)
		checkChains(t, sh)
		if n := sh.probation.count + sh.protected.count + sh.kept.count; n != listed {
			t.Fatalf("the segments hold %d entries, the heap %d", n, listed)
		}
		sh.mu.Unlock()
	}
}

func checkBlocks(t testing.TB, sh *shard) (free uint32, listed int) {
	left := sh.at(0)
	for o := sh.first; ; o += offset(left.size) {
		r := sh.at(o)
		if o > sh.end || r.sizeBefore != left.size || r.size < minBlock {
			t.Fatalf("block %d of %d granules does not follow its neighbour", o, r.size)
		}
		switch r.state {
		case vacant:
			if left.state == vacant {
				t.Fatalf("free block %d is not joined to its neighbour", o)
			}
			free += r.size
		case looseTags, keptTags:
			if owner := sh.ownerOf(r); owner.keyLen == 0 || owner.hash != r.hash {
				t.Fatalf("tags %d do not follow their entry", o)
			}
		case unlisted, unkept:
			if r.pins.Load() == 0 {
				t.Fatalf("block %d is leaked", o)
			}
		default:
			if listed++; sh.findTwin(r) != r {
				t.Fatalf("entry %d is not in the index", o)
			}
		}
		if left = r; o == sh.end {
			return free, listed
		}
	}
}

func checkFreeLists(t testing.TB, sh *shard, free uint32) {
	var total uint32
	for class, o := range sh.lists {
		if marked := sh.nonEmpty[class/64]>>(class%64)&1 == 1; marked != (o != 0) {
			t.Fatalf("class %d is wrongly marked", class)
		}
		for ; o != 0; o = sh.at(o).next {
			if r := sh.at(o); r.state != vacant || classOf(r.size) != class {
				t.Fatalf("block %d is on the wrong list", o)
			}
			total += sh.at(o).size
		}
	}
	if total != free || sh.free != free {
		t.Fatalf("free granules: %d listed, %d counted, %d in the heap", total, sh.free, free)
	}
}

func checkSegment(t testing.TB, sh *shard, l *segment) {
	found := segment{newest: l.newest}
	for o := l.newest; o != 0; o = sh.at(o).next {
		r := sh.at(o)
		if sh.segment(r) != l || r.state != kept && r.state < probation || r.prev != found.oldest {
			t.Fatalf("entry %d is badly linked", o)
		}
		found.oldest, found.size, found.count = o, found.size+r.size, found.count+1
	}
	if found != *l {
		t.Fatalf("segment says %+v and is %+v", *l, found)
	}
}

func checkChains(t testing.TB, sh *shard) {
	for chain, o := range sh.chains {
		for before := offset(0); o != 0; {
			l := sh.linkIn(sh.at(o), uint32(chain))
			if !sh.at(o).holdsTags() || l == nil || l.prev != before {
				t.Fatalf("tags %d are badly linked", o)
			}
			before, o = o, l.next
		}
	}
}
