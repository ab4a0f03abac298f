package cache

import (
	"bytes"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"larder/cachecore"
	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/acl"
)

// A Label says what a stored object answers, for purges to choose by, since a rule's key need not.
// Host, Path and Query are as the request that fetched it spelt them.
type Label struct {
	Key, Host, Path, Query []byte
	Rule                   uint32
	Tags                   []byte // joined by spaces
	Born                   int64  // when the response was made or the value written, in Unix milliseconds

	normal   []byte // nil until NormalPath has been called
	isNormal bool
}

// IsNormal reports whether NormalPath is Path.
func (l *Label) IsNormal() bool { return l.isNormal || bytes.Equal(l.NormalPath(), l.Path) }

// NormalPath returns the path as conditions see it. It is worked out once, however many purges ask.
func (l *Label) NormalPath() []byte {
	if l.normal == nil {
		l.normal = acl.NormalPath(l.Path)
		l.isNormal = bytes.Equal(l.normal, l.Path)
	}
	return l.normal
}

// A stored label is a row of texts: host, path, query and tags. Each is a uvarint of twice its
// length, and its bytes; or, if the key has those bytes too, as it mostly does, a uvarint of twice
// its length plus one, and a uvarint of where. Texts that are missing at the end are empty.

// tagsText is the place of the tags in the row.
const tagsText = 3

func appendLabel(dst, key []byte, texts ...[]byte) []byte {
	for i, text := range texts {
		// Tags stand by themselves, as the zone indexes them without a look at the key.
		if at := bytes.Index(key, text); at >= 0 && len(text) > 1 && i != tagsText {
			dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(len(text))*2+1), uint64(at))
		} else {
			dst = append(binary.AppendUvarint(dst, uint64(len(text))*2), text...)
		}
	}
	return dst
}

// labelled is false for a rendition, which no purge looks at: it is out of reach once its object is gone.
func (o *Object) labelled() bool { return len(o.label) > 0 }

// labelUnder reads the label of an object that is stored under key.
func (o *Object) labelUnder(key []byte) Label {
	l, rest := Label{Key: key, Rule: o.Rule, Born: o.Freshness.BornMilli()}, o.label
	for _, text := range [...]*[]byte{&l.Host, &l.Path, &l.Query, &l.Tags} {
		*text, rest = nextText(rest, key)
	}
	return l
}

func nextText(b, key []byte) (text, rest []byte) {
	word, n := binary.Uvarint(b)
	if n <= 0 {
		return nil, nil
	}
	length, b := word/2, b[n:]
	if word%2 == 0 {
		length = min(length, uint64(len(b)))
		return b[:length], b[length:]
	}
	at, n := binary.Uvarint(b)
	if n <= 0 {
		return nil, nil
	}
	if at <= uint64(len(key)) && length <= uint64(len(key))-at {
		text = key[at:][:length]
	}
	return text, b[n:]
}

// maxTagBytes bounds the tags of an object, not counting what stands between them.
const maxTagBytes = 64 << 10

// AppendTags appends the tags in a response's fields, joined by
// spaces. It reports false if they are too many or too long: an object that a purge could miss is not stored.
func AppendTags(dst []byte, h *httpparse.Header) (_ []byte, ok bool) {
	count, size := 0, 0
	for i := 0; msg.HasTags(h) && i < len(h.Fields); i++ {
		f := &h.Fields[i]
		if !msg.ListsTags(f) {
			continue
		}
		for tag := range bytes.FieldsFuncSeq(f.Value, func(r rune) bool { return r == ' ' || r == ',' || r == '\t' }) {
			if count++; count > 1 {
				dst = append(dst, ' ')
			}
			dst, size = append(dst, tag...), size+len(tag)
		}
	}
	return dst, count <= cachecore.MaxTags && size <= maxTagBytes
}

// TagHashes is the zone.Options.Tags of a cache's zone.
func TagHashes(record []byte, dst []uint64) []uint64 {
	var o Object
	if !o.decode(record) {
		return dst
	}
	for tags := o.labelUnder(nil).Tags; len(tags) > 0; {
		var tag []byte
		tag, tags, _ = bytes.Cut(tags, []byte(" "))
		dst = append(dst, xxhash.Sum64(tag))
	}
	return dst
}
