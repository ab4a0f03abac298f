package cache

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"hash/maphash"
	"slices"

	"larder/httpparse"
	"larder/internal/store/shared"
)

// This file is how objects appear in the shared tier, as docs/cluster.md describes it. writeshared.go
// writes them there, and readshared.go reads them.

// The first byte of an item's name says what it is.
const (
	nameKey     = 'K' // then a key: an object, or the names of the fields that it varies on
	nameVariant = 'V' // then a digest and a key: an object
	nameSlice   = 'S' // then an edition, an offset and a key: bytes of a body
)

// The first byte of the value under a key or variant says what follows.
const (
	sharedObject = 1 // an edition and an object's record
	sharedVary   = 2
	// sharedManyTags is sharedObject for one with more than fewTags tags. Nodes that can keep no more than that take it for a miss.
	sharedManyTags = 3
)

const fewTags = 128

// sharedKind returns the first byte of the object's item.
func (o *Object) sharedKind() byte {
	if spaces := bytes.Count(o.labelUnder(nil).Tags, []byte(" ")); spaces >= fewTags {
		return sharedManyTags
	}
	return sharedObject
}

// maxSharedWhole bounds a shared object that is not joinable, since it is read whole before its head is sent.
const maxSharedWhole = 16 << 20

// maxSharedParts bounds any other, since its removal looks for each part that its record claims.
const maxSharedParts = 1 << 24

// An edition names one body on every node.
type edition [16]byte

type sharing struct {
	*shared.Tier
	purgeLog
}

// Share gives the cache a shared tier. It is called before any other use.
func (c *Cache) Share(tier *shared.Tier) {
	c.shared = &sharing{Tier: tier, purgeLog: purgeLog{seed: maphash.MakeSeed()}}
}

// ShareLike is Share for a cache that takes the place of another, and must know of the same purges.
func (c *Cache) ShareLike(old *Cache) { c.shared = old.shared }

// Ban makes a purge hold for the shared tier, if there is one. Purge does that too.
func (c *Cache) Ban(p Purge) {
	if c.shared != nil {
		c.shared.note(p, c.shared.Date())
	}
}

// BanKey is Ban for all that is under a key. PurgeKeys does that too.
func (c *Cache) BanKey(key []byte) {
	if c.shared != nil {
		c.shared.noteName(key, c.shared.Date())
	}
}

// Outdate is for a key that has changed at the origin. No other node is told, so its shared item is deleted.
func (c *Cache) Outdate(key []byte, now int64) {
	if s := c.shared; s != nil {
		s.outdatedAt(key).Store(now)
		name := objectName(key, nil, digest{})
		s.Writing(len(name), func() { s.Delete(name) })
	}
}

// stamp notes when a flight begins. Without a stamp, what it brings is not shared.
func (c *Cache) stamp(f *flight, now int64) {
	if c.shared == nil {
		return
	}
	if stamp, open := c.shared.Stamp(now); open {
		f.stamp = &stamp
	}
}

// objectName takes in the fields that a variant varies on. Its digest is of their values alone, and
// the variants of an earlier Vary stay in the tier.
func objectName(key, vary []byte, variant digest) []byte {
	if len(vary) == 0 {
		return append([]byte{nameKey}, key...)
	}
	sum := sha256.Sum256(slices.Concat(variant[:], vary))
	return slices.Concat([]byte{nameVariant}, sum[:digestSize], key)
}

func sliceName(key []byte, e edition, offset int64) []byte {
	return append(le.AppendUint64(append([]byte{nameSlice}, e[:]...), uint64(offset)), key...)
}

// editionOf a joinable object is made of what lets its parts be joined, so that nodes which have
// fetched different parts agree on it.
func editionOf(o *Object, variant digest) edition {
	var h httpparse.Header
	_ = h.Parse(o.Fields()) // it was parsed before it was stored
	validator := h.Get(httpparse.LastModified)
	if o.Freshness.OriginETag() {
		validator = h.Get(httpparse.ETag)
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %d %d %x %s", o.Size, o.partSize, o.Coding, variant, validator))
	return edition(sum[:])
}

// variantOf returns the digest in the key of a stored object.
func variantOf(o *Object) digest {
	if key := o.entry.Key(); o.variant && len(key) > variantSuffix {
		return digest(key[len(key)-digestSize:])
	}
	return digest{}
}

// detached returns a copy of o that holds no pin and refers to nothing in the zone, and its record.
func (o *Object) detached() (*Object, []byte) {
	record, copied := make([]byte, o.recordSize()), &Object{body: o.body}
	o.encode(record)
	copied.decode(record)
	return copied, record
}

// soundHead checks what decode takes on trust, for a record that another process has written.
// The head is sent as it is, so it must leave the framing of the response to the sender.
func (o *Object) soundHead() bool {
	line, fields, whole := bytes.Cut(o.Head, []byte("\r\n"))
	if !whole || o.Status < 200 || o.Status > 999 || bytes.ContainsAny(line, "\x00\r\n") ||
		!bytes.HasPrefix(line, fmt.Appendf(nil, "HTTP/1.1 %d ", o.Status)) || bytes.HasSuffix(o.Head, []byte("\r\n\r\n")) {
		return false
	}
	var h httpparse.Header
	return h.Parse(fields) == nil && !h.Has(httpparse.ContentLength) && !h.Has(httpparse.TransferEncoding) && !h.Has(httpparse.Connection)
}

// soundBody is the same for what the record says of its parts.
func (o *Object) soundBody() bool {
	return !o.HeadOnly && (o.inline || o.Size <= o.partSize*maxSharedParts)
}
