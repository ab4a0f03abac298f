package cache

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"larder/internal/rules/policy"
	"larder/internal/store/zone"
)

const (
	// maxVariants bounds the responses under one key. One more drops the oldest.
	maxVariants = 64
	digestSize  = 16
	// variantSuffix is what a variant's key has beyond its list's.
	variantSuffix = 8 + digestSize
)

// A digest stands for a request's values in the fields that a response varies on. Zero: it does not vary.
type digest [digestSize]byte

// A variantList stands under the key of a response with Vary, and the variants under longer keys
// that contain its generation. Removing the list thus removes them all, wherever they are.
type variantList struct {
	generation uint64
	names      []byte // as policy.AppendVaryNames gives them
	digests    []byte // the oldest first
}

const listFixedSize = 1 + 8 + 4

func decodeVariants(b []byte) (variantList, bool) {
	if len(b) < listFixedSize || b[0] != recordVariants {
		return variantList{}, false
	}
	names, rest := int64(le.Uint32(b[9:])), b[listFixedSize:]
	if names > int64(len(rest)) || (int64(len(rest))-names)%digestSize != 0 {
		return variantList{}, false
	}
	return variantList{le.Uint64(b[1:]), rest[:names], rest[names:]}, true
}

func (l variantList) appendTo(dst []byte) []byte {
	dst = le.AppendUint32(le.AppendUint64(append(dst, recordVariants), l.generation), uint32(len(l.names)))
	return append(append(dst, l.names...), l.digests...)
}

func (l variantList) has(d digest) bool {
	for listed := range slices.Chunk(l.digests, digestSize) {
		if digest(listed) == d {
			return true
		}
	}
	return false
}

func (l variantList) appendKey(dst, key, d []byte) []byte {
	return append(le.AppendUint64(append(dst, key...), l.generation), d...)
}

// digest uses scratch for the request's values, and returns it for next time.
func (s *Search) digest(scratch, names []byte) (digest, []byte) {
	if len(names) == 0 {
		return digest{}, scratch
	}
	scratch = policy.AppendVaryValues(scratch[:0], names, s.request, s.Hop)
	sum := sha256.Sum256(scratch)
	return digest(sum[:digestSize]), scratch
}

// removeVariants removes the first count variants of a list.
func (c *Cache) removeVariants(key []byte, l variantList, count int) {
	var variantKey []byte
	for d := range slices.Chunk(l.digests[:count*digestSize], digestSize) {
		variantKey = l.appendKey(variantKey[:0], key, d)
		c.zone.Remove(variantKey, nil)
	}
}

// widen returns the fields that a response which varies on these is filed by: also those that the key's other
// variants are, which it would otherwise take the place of (RFC 9111 4.1). known is as for enlist.
func (c *Cache) widen(key, known, names []byte) []byte {
	if e, ok := c.memory.Peek(key, 0); ok {
		defer e.Release()
		known = e.Bytes()
	}
	if list, ok := decodeVariants(known); ok && !bytes.Equal(list.names, names) {
		return policy.JoinVaryNames(list.names, names)
	}
	return names
}

// enlist adds a variant to the list under key and returns the variant's own key, or nil if there is no
// room. known is the list as last read, which serves where it is kept on disk alone. The key's stripe is locked.
func (c *Cache) enlist(key, known, names []byte, d digest, place zone.Place) []byte {
	if e, ok := c.memory.Peek(key, 0); ok {
		defer e.Release()
		known = e.Bytes()
	}
	list, ok := decodeVariants(known)
	if !ok || !bytes.Equal(list.names, names) {
		c.removeVariants(key, list, len(list.digests)/digestSize)
		list = variantList{generation: c.memory.NewBody(key).Serial, names: names}
	}
	if !list.has(d) {
		extra := max(len(list.digests)/digestSize+1-maxVariants, 0)
		c.removeVariants(key, list, extra)
		list.digests = slices.Concat(list.digests[extra*digestSize:], d[:])
	}
	// The list is written even if it is unchanged, as one of the tiers may have lost it.
	record := list.appendTo(nil)
	e, err := c.memory.Reserve(key, len(record))
	if err != nil {
		return nil
	}
	defer e.Release()
	c.zone.Put(e, copy(e.Bytes(), record), policy.Never, policy.Never, place, nil)
	return list.appendKey(nil, key, d[:])
}
