package zone

import (
	"bytes"
	"encoding/binary"
	"math"

	"larder/cachecore"
	"larder/persist"
)

// This file is how entries appear on the disk, as docs/storage.md describes it.

const (
	spaceKeyed = 0
	spacePart  = 1
)

// A name is what an entry goes by: a key, or else a body and the number of a part.
type name struct {
	key    []byte
	body   cachecore.Body
	number int
}

func nameOf(e cachecore.Entry) name {
	if key := e.Key(); len(key) != 0 {
		return name{key: key}
	}
	return name{body: e.Body(), number: e.Number()}
}

func (n name) isPart() bool { return len(n.key) == 0 }

func (n name) equal(other name) bool {
	return n.body == other.body && n.number == other.number && bytes.Equal(n.key, other.key)
}

// diskKey keeps the key of a part in buf.
func (n name) diskKey(buf *persist.Note) persist.Key {
	if !n.isPart() {
		return persist.Key{Space: spaceKeyed, Name: n.key}
	}
	*buf = packBody(n.body, n.number)
	return persist.Key{Space: spacePart, Name: buf[:]}
}

func (n name) id() persist.ID {
	var buf persist.Note
	return n.diskKey(&buf).ID()
}

func (n name) peek(memory *cachecore.Store) (cachecore.Entry, bool) {
	if n.isPart() {
		return memory.PeekPart(n.body, n.number)
	}
	return memory.Peek(n.key, math.MinInt64)
}

func (n name) reserve(memory *cachecore.Store, size int) (cachecore.Entry, error) {
	if n.isPart() {
		return memory.ReservePart(n.body, n.number, size)
	}
	return memory.Reserve(n.key, size)
}

// packBody makes a part's key, and the note of an entry that owns so many parts.
func packBody(body cachecore.Body, number int) (b persist.Note) {
	binary.LittleEndian.PutUint64(b[:], body.Serial)
	binary.LittleEndian.PutUint32(b[8:], body.Name)
	binary.LittleEndian.PutUint32(b[12:], uint32(number))
	return b
}

func unpackBody(b persist.Note) (body cachecore.Body, number int) {
	body = cachecore.Body{Serial: binary.LittleEndian.Uint64(b[:]), Name: binary.LittleEndian.Uint32(b[8:])}
	return body, int(binary.LittleEndian.Uint32(b[12:]))
}
