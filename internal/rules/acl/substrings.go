package acl

import (
	"encoding/binary"
	"math/bits"
	"slices"
	"sort"
)

const (
	// maxLead is how many of a pattern's first bytes the filter of a substrings looks at.
	maxLead = 8
	// filterBitsPerPattern makes that filter let through about one wrong place in so many.
	filterBitsPerPattern = 32
)

// substrings finds the patterns of a long list in a value. At each place in the value, a filter says whether any
// pattern may start there, and if so a binary search says which do.
type substrings struct {
	patterns []string // sorted and distinct
	shorter  []int32  // for each, the longest other pattern that it starts with, or -1
	leads    []int    // the lengths under which patterns are in the filter: some of 0, 1, 2, 4 and 8
	filter   []uint64
}

func newSubstrings(patterns []string) *substrings {
	s := &substrings{patterns: slices.Compact(slices.Sorted(slices.Values(patterns)))}
	s.shorter, s.filter = make([]int32, len(s.patterns)), make([]uint64, len(s.patterns)*filterBitsPerPattern/64+1)
	for at, p := range s.patterns {
		text := []byte(p)
		s.shorter[at] = s.longestPrefix(int32(at-1), text)
		lead := 1 << bits.Len(uint(min(len(p), maxLead))) / 2
		if !slices.Contains(s.leads, lead) {
			s.leads = append(s.leads, lead)
		}
		word, bit := s.filterPlace(firstBytes(text), lead)
		s.filter[word] |= bit
	}
	return s
}

// firstBytes returns up to maxLead bytes as a little-endian number.
func firstBytes(text []byte) uint64 {
	if len(text) >= maxLead {
		return binary.LittleEndian.Uint64(text)
	}
	var padded [maxLead]byte
	copy(padded[:], text)
	return binary.LittleEndian.Uint64(padded[:])
}

func (s *substrings) filterPlace(first uint64, lead int) (word, bit uint64) {
	const golden = 0x9e3779b97f4a7c15
	hash := first & (1<<(8*lead) - 1) * golden
	place, _ := bits.Mul64((hash^hash>>32)*golden, uint64(len(s.filter))*64)
	return place / 64, 1 << (place % 64)
}

func (s *substrings) mayStart(text []byte) bool {
	first := firstBytes(text)
	for _, lead := range s.leads {
		if word, bit := s.filterPlace(first, lead); s.filter[word]&bit != 0 {
			return true
		}
	}
	return false
}

// longestPrefix returns the longest pattern that text starts with, or -1. last is the last pattern that does not sort
// after text: whatever text starts with, that one starts with too.
func (s *substrings) longestPrefix(last int32, text []byte) int32 {
	for ; last >= 0; last = s.shorter[last] {
		if p := s.patterns[last]; len(p) <= len(text) && string(text[:len(p)]) == p {
			break
		}
	}
	return last
}

// any calls accept with the index of each pattern in value, at each of its places, until that returns true.
func (s *substrings) any(value []byte, accept func(pattern int32) bool) bool {
	for at := range len(value) + 1 {
		rest := value[at:]
		if !s.mayStart(rest) {
			continue
		}
		after := sort.Search(len(s.patterns), func(i int) bool { return s.patterns[i] > string(rest) })
		for found := s.longestPrefix(int32(after-1), rest); found >= 0; found = s.shorter[found] {
			if accept(found) {
				return true
			}
		}
	}
	return false
}
