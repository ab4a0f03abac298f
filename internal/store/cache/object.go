package cache

import (
	"bytes"
	"encoding/binary"

	"larder/cachecore"
	"larder/internal/rules/policy"
)

// The first byte of a record says what it is, and in which layout. Records outlive the process in
// a disk tier, so a layout never changes: a new one gets a new number. docs/storage.md describes them.
const (
	recordObject   = 1
	recordVariants = 2
)

// The fixed fields of an object's record. The part size follows unless the body is inline; then
// come the head, an inline body, and the label.
const (
	atFlags     = 1
	atStatus    = 2
	atHeadSize  = 4
	atSize      = 8
	atFreshness = 16
	atRule      = atFreshness + policy.FreshnessSize
	fixedSize   = atRule + 4
)

const (
	flagInline = 1 << iota
	flagJoinable
	flagVariant = 1 << 4 // its key is a list's key, a generation and a digest
	// flagHeadOnly is found in memory alone. The record's size is one more than the body's, or 0 if that is not known.
	flagHeadOnly = 1 << 5

	codingShift = 2
	codingMask  = 3
)

var le = binary.LittleEndian

// An Object is a stored response, or one that is being stored. Its slices may point into the
// zone, and are valid until Release.
type Object struct {
	// Head is the status line and the stored fields, ready to send.
	Head      []byte
	Status    int
	Size      int64 // of the whole body; negative while that is not known
	Freshness policy.Freshness
	Coding    policy.Coding
	Rule      uint32
	// Joinable says that a strong validator lets parts be fetched at different times. Without
	// one, an object is of use only while all its parts are there.
	Joinable bool
	// HeadOnly says that it is the answer to HEAD, and so has no body to give.
	HeadOnly bool

	inline   bool
	variant  bool
	content  []byte // an inline body
	partSize int64
	body     cachecore.Body
	label    []byte

	entry cachecore.Entry
	fill  *Fill // if it was still arriving when it was found
}

// Present reports whether o holds an object.
func (o *Object) Present() bool { return o.Status != 0 }

// Release empties o.
func (o *Object) Release() {
	if o.Present() {
		o.entry.Release()
		*o = Object{}
	}
}

// Share returns a copy that is released by itself.
func (o *Object) Share() Object {
	retain(o.entry)
	return *o
}

// Arriving reports whether the object was found while its first response was still being stored.
func (o *Object) Arriving() bool { return o.fill != nil }

// Fields returns the head without its status line.
func (o *Object) Fields() []byte { return o.Head[bytes.IndexByte(o.Head, '\n')+1:] }

// Access counts a request for a stored object whose rule may extend its life, and updates o.Freshness.
func (o *Object) Access(options *policy.Options, now int64) {
	counter := o.entry.Counter()
	for {
		word, f := counter.Load(), o.Freshness
		if counter.CompareAndSwap(word, policy.Access(options, &f, word, now)) {
			o.Freshness = f
			return
		}
	}
}

// StoredFreshness returns the freshness without what Access has added.
func (o *Object) StoredFreshness() (f policy.Freshness) {
	f.Load(o.entry.Bytes()[atFreshness:])
	return f
}

// AppendRenditionKey appends the key of this version's body in another coding. It outlasts a
// renewal of the head, and cannot be reached once the version is gone.
func (o *Object) AppendRenditionKey(dst []byte, c policy.Coding) []byte {
	dst = le.AppendUint64(append(dst, "\x00recoded"...), o.body.Serial)
	return append(le.AppendUint32(dst, o.body.Name), byte(c))
}

func (o *Object) parts() int {
	if o.inline || o.HeadOnly {
		return 0
	}
	return int((o.Size + o.partSize - 1) / o.partSize)
}

// partLength returns the size of a part of a body whose size is known.
func (o *Object) partLength(number int) int {
	return int(min(o.partSize, o.Size-int64(number)*o.partSize))
}

func (o *Object) recordSize() int {
	size := fixedSize + len(o.Head) + len(o.content) + len(o.label)
	if !o.inline {
		size += 4
	}
	return size
}

func (o *Object) encode(b []byte) {
	b[0], b[atFlags] = recordObject, byte(o.Coding)<<codingShift
	le.PutUint16(b[atStatus:], uint16(o.Status))
	le.PutUint32(b[atHeadSize:], uint32(len(o.Head)))
	le.PutUint64(b[atSize:], uint64(o.Size))
	o.Freshness.Put(b[atFreshness:])
	le.PutUint32(b[atRule:], o.Rule)
	if o.Joinable {
		b[atFlags] |= flagJoinable
	}
	if o.HeadOnly {
		b[atFlags] |= flagHeadOnly
		le.PutUint64(b[atSize:], uint64(o.Size+1))
	}
	if o.variant {
		b[atFlags] |= flagVariant
	}
	rest := b[:fixedSize]
	if o.inline {
		b[atFlags] |= flagInline
	} else {
		rest = le.AppendUint32(rest, uint32(o.partSize))
	}
	copy(b[len(rest)+copy(b[len(rest):], o.Head):], o.content)
	copy(b[len(b)-len(o.label):], o.label)
}

// decode fills o from a record, and reports false for anything but a sound object.
func (o *Object) decode(b []byte) bool {
	if len(b) < fixedSize || b[0] != recordObject {
		return false
	}
	flags, rest := b[atFlags], b[fixedSize:]
	status, headSize, size := int(le.Uint16(b[atStatus:])), int64(le.Uint32(b[atHeadSize:])), int64(le.Uint64(b[atSize:]))
	inline, partSize, contentSize := flags&flagInline != 0, int64(0), size
	if !inline && len(rest) >= 4 {
		partSize, contentSize, rest = int64(le.Uint32(rest)), 0, rest[4:]
	}
	if status == 0 || size < 0 || !inline && partSize == 0 || contentSize > int64(len(rest))-headSize {
		return false
	}
	o.Status, o.Size, o.Rule = status, size, le.Uint32(b[atRule:])
	o.Head, o.content, o.label = rest[:headSize:headSize], rest[headSize:][:contentSize], rest[headSize+contentSize:]
	o.inline, o.Joinable, o.partSize = inline, flags&flagJoinable != 0, partSize
	o.Coding = policy.Coding(flags >> codingShift & codingMask)
	if o.variant, o.HeadOnly = flags&flagVariant != 0, flags&flagHeadOnly != 0; o.HeadOnly {
		o.Size--
	}
	o.Freshness.Load(b[atFreshness:])
	return true
}

// adopt makes o the object in e, which it takes over, or else releases e.
func (o *Object) adopt(e cachecore.Entry) bool {
	if !o.decode(e.Bytes()) {
		e.Release()
		return false
	}
	o.entry, o.body = e, e.Body()
	return true
}

// PartSize returns the size of the parts of an object, which keeps the one it was stored with.
func (o *Object) PartSize() int64 { return o.partSize }

// Inline reports whether the body is stored with the head, and so has no parts.
func (o *Object) Inline() bool { return o.inline }
