package shared

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/cespare/xxhash/v2"
	"github.com/valyala/bytebufferpool"
)

// This file is the format of an item, as docs/cluster.md describes it.

const (
	// MaxValue leaves an item well within memcached's default limit of 1 MiB.
	MaxValue = 512 << 10
	maxName  = 1 << 10

	itemVersion = 1
	atChecksum  = 1
	atFields    = atChecksum + 8
	headerSize  = atFields + 5*8 + 2
)

var (
	le = binary.LittleEndian

	// ErrDamaged is for an item that is not whole, or not the one that was asked for.
	ErrDamaged = errors.New("the item is damaged")
	errForeign = errors.New("the item has another version")
	errNoRoom  = errors.New("the item is not of the size that was expected")
)

// prefixPool lends room for what stands before an item's value, while that is read or sent.
var prefixPool bytebufferpool.Pool

// An Item is a named value in the tier.
type Item struct {
	Name    []byte
	Stamp   Stamp
	Expires int64 // Unix milliseconds
	Value   []byte
}

// AppendPrefix appends all that stands before the item's value.
func (it *Item) AppendPrefix(dst []byte) []byte {
	start := len(dst)
	dst = le.AppendUint64(append(dst, itemVersion), 0)
	for _, field := range [...]uint64{uint64(it.Expires), it.Stamp.Epoch, it.Stamp.Time, it.Stamp.Seq, uint64(it.Stamp.At)} {
		dst = le.AppendUint64(dst, field)
	}
	dst = append(le.AppendUint16(dst, uint16(len(it.Name))), it.Name...)
	le.PutUint64(dst[start+atChecksum:], checksum(dst[start+atFields:], it.Value))
	return dst
}

// Read fills in an item whose Name is set, from the size bytes that r has. If its Value is set
// too, the bytes are read into that, and must be just so many.
func (it *Item) Read(r io.Reader, size int64) error {
	buf := prefixPool.Get()
	defer prefixPool.Put(buf)
	buf.B = append(buf.B, make([]byte, headerSize+len(it.Name))...) // zeroed, since a failed read is looked at too
	prefix := buf.B
	length := size - int64(len(prefix))
	if _, err := io.ReadFull(r, prefix); size > 0 && prefix[0] != itemVersion {
		return errForeign
	} else if err != nil || length > MaxValue || len(it.Name) > maxName {
		return ErrDamaged
	}
	if int(le.Uint16(prefix[headerSize-2:])) != len(it.Name) || !bytes.Equal(prefix[headerSize:], it.Name) {
		return ErrDamaged
	}
	if it.Value == nil {
		it.Value = make([]byte, length)
	} else if int64(len(it.Value)) != length {
		return errNoRoom
	}
	if _, err := io.ReadFull(r, it.Value); err != nil || checksum(prefix[atFields:], it.Value) != le.Uint64(prefix[atChecksum:]) {
		return ErrDamaged
	}
	field := func(i int) uint64 { return le.Uint64(prefix[atFields+8*i:]) }
	it.Expires, it.Stamp = int64(field(0)), Stamp{Position{field(1), field(2), field(3)}, int64(field(4))}
	return nil
}

func checksum(fields, value []byte) uint64 {
	var sum xxhash.Digest
	sum.Reset()
	_, _ = sum.Write(fields) // a digest cannot fail
	_, _ = sum.Write(value)
	return sum.Sum64()
}
