package persist

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"strconv"
	"strings"
)

// This file is the format that docs/storage.md describes.

const (
	version        = 2 // the newest; only a summary with a checkpoint has it
	fileHeaderSize = 32
	slotSize       = 32
	headSize       = 36 // of a record, up to its key
	maxKey         = 1<<16 - 1

	magic         = "LARDER\r\n"
	namePrefix    = "larder-"
	dataSuffix    = ".data"
	summarySuffix = ".summary"
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// A Key names a record. Equal names in different spaces are different keys.
type Key struct {
	Space uint8
	Name  []byte // at most 65,535 bytes
}

// An ID stands for a key in the index. Of two keys with one ID, only the one written last is kept.
type ID uint64

// ID hashes the key. The hash is cryptographic, so nobody can make up a key that displaces a given one.
func (k Key) ID() ID {
	sum := sha256.Sum256(k.Name)
	return ID(le.Uint64(sum[:]) ^ uint64(k.Space))
}

func fileName(serial uint64, suffix string) string {
	return fmt.Sprintf("%s%016x%s", namePrefix, serial, suffix)
}

// parseFileName accepts only what fileName makes, and leaves room to count on from there.
func parseFileName(name string) (serial uint64, ok bool) {
	digits, _, _ := strings.Cut(strings.TrimPrefix(name, namePrefix), ".")
	serial, err := strconv.ParseUint(digits, 16, 63)
	return serial, err == nil && (name == fileName(serial, dataSuffix) || name == fileName(serial, summarySuffix))
}

// headerKeep is set in byte 12 of the files of a store that evicts nothing.
const headerKeep = 1

// A checkpoint is the first slot that a summary may have lost, and the offset of its copy in the data file.
// The zero checkpoint stands for none.
type checkpoint struct {
	slot, offset uint32
	salt         uint32 // is part of the copies' seal, so that no client can make one up
}

func fileHeader(keep bool, c checkpoint) []byte {
	b := make([]byte, fileHeaderSize)
	copy(b, magic)
	le.PutUint32(b[8:], 1)
	if c.offset != 0 {
		le.PutUint32(b[8:], version)
		le.PutUint32(b[16:], c.slot)
		le.PutUint32(b[20:], c.offset)
		le.PutUint32(b[24:], c.salt)
	}
	if keep {
		b[12] = headerKeep
	}
	le.PutUint32(b[28:], crc32.Checksum(b[:28], castagnoli))
	return b
}

// fileVersion returns 0 for a damaged header.
func fileVersion(b []byte) uint32 {
	if string(b[:8]) != magic || le.Uint32(b[28:]) != crc32.Checksum(b[:28], castagnoli) {
		return 0
	}
	return le.Uint32(b[8:])
}

func parseCheckpoint(header []byte) checkpoint {
	if fileVersion(header) != version {
		return checkpoint{}
	}
	return checkpoint{slot: le.Uint32(header[16:]), offset: le.Uint32(header[20:]), salt: le.Uint32(header[24:])}
}

// seal ties a checksum to a place, so that bytes which turn up anywhere else are not valid.
func seal(crc uint32, serial uint64, position uint32) uint32 {
	return crc ^ uint32(serial)*0x9e3779b1 ^ position
}

type slotKind uint8

const (
	slotErased   slotKind = iota // all zeros
	slotRecord                   // the record at offset exists
	slotRemoval                  // no older slot with this ID counts
	slotReplaced                 // erased, in a way that cannot be taken for a slot that was never written
	slotDamaged                  // fails a check
)

// What an erased and a replaced slot are overwritten with.
var (
	erasedSlot   [slotSize]byte
	replacedSlot = [slotSize]byte([]byte("REPLACEDREPLACEDREPLACEDREPLACED"))
)

// A record with marks has a slot of a third kind, which makes room for them by a shorter expiry.
const (
	kindMarked = 3
	kindBits   = 4
	lowMarks   = 32 - kindBits // of the marks, so many share a word with the kind
	expiryBits = 48
	maxExpiry  = 1<<expiryBits - 1 // stands for any later time
)

// A slot is one line of a segment's summary. A record exists only as long as its slot does.
type slot struct {
	id           ID
	offset, size uint32
	expires      int64
	marks        Marks
	kind         slotKind
	number       uint32 // its position in the summary
}

func slotOffset(number uint32) int64 { return fileHeaderSize + int64(number)*slotSize }

func (s slot) append(b []byte, serial uint64) []byte {
	start := len(b)
	b = le.AppendUint64(b, uint64(s.id))
	b = le.AppendUint32(b, s.offset)
	b = le.AppendUint32(b, s.size)
	expires, kind := uint64(s.expires), uint32(s.kind)
	if s.marks != 0 {
		expires = uint64(min(max(s.expires, 0), maxExpiry)) | uint64(s.marks>>lowMarks)<<expiryBits
		kind = kindMarked | uint32(s.marks)<<kindBits
	}
	b = le.AppendUint32(le.AppendUint64(b, expires), kind)
	return le.AppendUint32(b, seal(crc32.Checksum(b[start:], castagnoli), serial, s.number))
}

func parseSlot(b []byte, serial uint64, number uint32) slot {
	switch [slotSize]byte(b) {
	case erasedSlot:
		return slot{number: number}
	case replacedSlot:
		return slot{kind: slotReplaced, number: number}
	}
	kind, expires, marks := le.Uint32(b[24:]), int64(le.Uint64(b[16:])), Marks(0)
	if kind&(1<<kindBits-1) == kindMarked {
		marks = Marks(kind>>kindBits) | Marks(uint64(expires)>>expiryBits)<<lowMarks
		if kind, expires = uint32(slotRecord), expires&maxExpiry; expires == maxExpiry {
			expires = math.MaxInt64
		}
	}
	if le.Uint32(b[28:]) != seal(crc32.Checksum(b[:28], castagnoli), serial, number) ||
		kind != uint32(slotRecord) && kind != uint32(slotRemoval) {
		kind, expires, marks = uint32(slotDamaged), 0, 0 // the other fields may yet lead to the key
	}
	return slot{
		id: ID(le.Uint64(b)), offset: le.Uint32(b[8:]), size: le.Uint32(b[12:]),
		expires: expires, marks: marks, kind: slotKind(kind), number: number,
	}
}

func (r *Record) size() int {
	if r.damagedID != nil {
		return len(r.Value)
	}
	return headSize + len(r.Key.Name) + len(r.Value)
}

func (r *Record) id() ID {
	if r.damagedID != nil {
		return *r.damagedID
	}
	return r.Key.ID()
}

// appendHead appends all of the record but its value.
func (r *Record) appendHead(b []byte, serial uint64, offset uint32) []byte {
	if r.damagedID != nil {
		return b
	}
	start := len(b)
	b = le.AppendUint32(b, 0)
	b = le.AppendUint32(b, uint32(len(r.Value)))
	b = le.AppendUint64(b, uint64(r.Expires))
	b = le.AppendUint16(b, uint16(len(r.Key.Name)))
	b = append(b, r.Key.Space, 0)
	b = append(b, r.Note[:]...)
	b = append(b, r.Key.Name...)
	le.PutUint32(b[start:], recordSum(b[start:], r.Value, serial, offset))
	return b
}

// recordSum takes a record in two pieces, cut anywhere after the checksum itself.
func recordSum(front, rest []byte, serial uint64, offset uint32) uint32 {
	return seal(crc32.Update(crc32.Checksum(front[4:], castagnoli), castagnoli, rest), serial, offset)
}

func intact(front, rest []byte, serial uint64, offset uint32) bool {
	return le.Uint32(front) == recordSum(front, rest, serial, offset) &&
		headSize+keyLength(front)+int(le.Uint32(front[4:])) == len(front)+len(rest)
}

func keyLength(head []byte) int { return int(le.Uint16(head[16:])) }

// parseRecord takes a record's head, its key, and as much of the value as the caller has.
func parseRecord(b []byte) Record {
	end := headSize + keyLength(b)
	return Record{
		Key: Key{Space: b[18], Name: b[headSize:end]}, Note: Note(b[20:headSize]),
		Expires: int64(le.Uint64(b[8:])), Value: b[end:],
	}
}
