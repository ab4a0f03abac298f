package cache

import (
	"crypto/rand"
	"slices"
	"time"

	"larder/cachecore"
	"larder/internal/rules/policy"
	"larder/internal/store/shared"
)

// A sharedWriter writes one response to the shared tier, behind its fetch. It holds no pin while it
// waits: a part that the zone no longer has by its turn is left out.
type sharedWriter struct {
	cache   *Cache
	key     []byte
	object  *Object
	edition edition
	stamp   shared.Stamp
	terms   Terms
}

// newSharedWriter returns nil if the object is not to be shared. A rendition, which has no label, never is.
func (sh *slot) newSharedWriter(o *Object, variant digest) (_ *sharedWriter, record []byte) {
	if sh.flight.stamp == nil || len(o.label) == 0 || !o.inline && !o.Joinable && o.Size > maxSharedWhole {
		return nil, nil
	}
	l := &sharedWriter{cache: sh.cache, key: sh.flight.key, stamp: *sh.flight.stamp, terms: sh.terms}
	if l.object, record = o.detached(); o.Joinable {
		l.edition = editionOf(o, variant)
	} else if !o.inline {
		_, _ = rand.Read(l.edition[:]) // it cannot fail
	}
	return l, record
}

// writeShared shares a head that has just been stored, for as long as it is fresh. The parts of a joinable
// object follow by themselves. Those of any other go first, as it is of no use without them.
func (sh *slot) writeShared(o *Object) {
	if sh.flight.stamp == nil {
		return
	}
	expires := min(o.Freshness.FreshUntil(), sh.terms.Expires)
	l, record := sh.newSharedWriter(o, sh.variant)
	if l == nil || expires <= time.Now().UnixMilli() {
		return
	}
	tier, name, vary := l.cache.shared, objectName(l.key, sh.vary, sh.variant), sh.vary
	tier.Writing(len(record)+len(name), func() {
		for number := 0; !l.object.Joinable && number < l.object.parts(); number++ {
			if !l.writePart(number, expires) {
				return
			}
		}
		if l.write(name, slices.Concat([]byte{l.object.sharedKind()}, l.edition[:], record), expires) && len(vary) > 0 {
			l.write(objectName(l.key, nil, digest{}), append([]byte{sharedVary}, vary...), policy.Never)
		}
	})
}

// writeSharedPart shares a part of a joinable object that has just been stored.
func (f *Fill) writeSharedPart(part cachecore.Entry) {
	if f.flight.stamp == nil || !f.object.Joinable || !present(f.object.entry) {
		return
	}
	if f.sharedWriter == nil {
		f.sharedWriter, _ = f.newSharedWriter(&f.object, variantOf(&f.object))
	}
	if l, number := f.sharedWriter, part.Number(); l != nil {
		l.cache.shared.Writing(len(l.object.Head), func() { l.writePart(number, l.terms.PartsExpire) })
	}
}

func (l *sharedWriter) writePart(number int, expires int64) bool {
	e, found := l.cache.awaitPart(l.object.body, number)
	if !found {
		return false
	}
	defer e.Release()
	offset := int64(number) * l.object.partSize
	for slice := range slices.Chunk(e.Bytes(), shared.MaxValue) {
		if !l.write(sliceName(l.key, l.edition, offset), slice, expires) {
			return false
		}
		offset += int64(len(slice))
	}
	return true
}

// write leaves out what has been purged meanwhile, which could only take the place of something newer.
func (l *sharedWriter) write(name, value []byte, expires int64) bool {
	tier := l.cache.shared
	return !tier.voids(l.stamp, l.object, l.key, 0) && tier.Set(&shared.Item{Name: name, Stamp: l.stamp, Expires: expires, Value: value})
}
