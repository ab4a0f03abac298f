package httpparse

import (
	"bytes"
	"math"
	"slices"
)

// Values of Length for a body whose size is not known in advance.
const (
	Chunked    = -1 // the body has the chunked coding: see ChunkDecoder
	UntilClose = -2 // the body ends when the connection does
)

// declaredLength reads Content-Length. Repeats of one value (RFC 9110 8.6) are reduced to a single field with a
// single number, so that the next hop has nothing to interpret.
func (h *Header) declaredLength() (int64, *fault) {
	var first *Field
	var length int64
	for i := range h.Fields {
		f := &h.Fields[i]
		if f.ID != ContentLength {
			continue
		}
		if n, ok := parseLength(f.Value); ok && first == nil {
			first, length = f, n
			continue
		}
		return h.mergeLengths()
	}
	return length, nil
}

// mergeLengths is declaredLength for anything but one plain number.
func (h *Header) mergeLengths() (length int64, f *fault) {
	isLength := func(f Field) bool { return f.ID == ContentLength }
	first := slices.IndexFunc(h.Fields, isLength)
	agreed, _, _ := bytes.Cut(h.Fields[first].Value, []byte(","))
	agreed = trimBlanks(agreed)
	length, ok := parseLength(agreed)
	if !ok {
		return 0, faultLength
	}
	for _, field := range h.Fields[first:] {
		for rest, more := field.Value, isLength(field); more; {
			var value []byte
			value, rest, more = bytes.Cut(rest, []byte(","))
			if !bytes.Equal(trimBlanks(value), agreed) {
				return 0, faultLengthsDiffer
			}
		}
	}
	h.Fields[first].Value = agreed
	others := slices.DeleteFunc(h.Fields[first+1:], isLength)
	h.Fields = h.Fields[:first+1+len(others)]
	return length, nil
}

// parseLength reads a number that has only digits and fits an int64.
func parseLength(b []byte) (n int64, ok bool) {
	for _, c := range b {
		digit := int64(c - '0')
		if digit > 9 || n > (math.MaxInt64-digit)/10 {
			return 0, false
		}
		n = n*10 + digit
	}
	return n, len(b) > 0
}

// transferCodings sums up the Transfer-Encoding fields.
type transferCodings struct {
	lines          int
	count, chunked int // codings, and how many of them are chunked
	endsChunked    bool
	compressed     bool
	notToken       bool // a coding has parameters or quotes, and could be chunked to another reader
}

// readCodings refuses what RFC 9112 6.1 makes a sign of smuggling in either direction, and reads the rest.
func (h *Header) readCodings(minor int) (c transferCodings, f *fault) {
	if minor == 0 {
		return c, faultCodingVersion
	}
	if h.Has(ContentLength) {
		return c, faultTwoFramings
	}
	for i := range h.Fields {
		if h.Fields[i].ID != TransferEncoding {
			continue
		}
		c.lines++
		for coding, rest := NextElement(h.Fields[i].Value); coding != nil; coding, rest = NextElement(rest) {
			c.add(coding)
		}
	}
	if c.count == 0 || c.chunked > 1 {
		return c, faultCodings
	}
	return c, nil
}

var compressionCodings = [...]string{"gzip", "x-gzip", "deflate", "compress", "x-compress", "br", "zstd"}

func (c *transferCodings) add(coding []byte) {
	c.count++
	if c.endsChunked = EqualFold(coding, "chunked"); c.endsChunked {
		c.chunked++
		return
	}
	c.notToken = c.notToken || tokenBytes.skip(coding, 0) < len(coding)
	for _, name := range &compressionCodings {
		c.compressed = c.compressed || EqualFold(coding, name)
	}
}

// requestCoding accepts chunked alone, spelt the one way that no recipient can mistake.
func (h *Header) requestCoding(minor int) (int64, *fault) {
	c, f := h.readCodings(minor)
	switch {
	case f != nil:
		return 0, f
	case c.endsChunked && c.count > 1:
		return 0, faultCodingUnknown
	case c.lines > 1 || !EqualFold(h.Get(TransferEncoding), "chunked"):
		return 0, faultCodings
	}
	return Chunked, nil
}

// responseCoding applies RFC 9112 6.3. Compression is refused: Transfer-Encoding is not forwarded, so the compressed
// bytes would pass for the content.
func (h *Header) responseCoding(minor int) (int64, *fault) {
	c, f := h.readCodings(minor)
	switch {
	case f != nil:
		return 0, f
	case c.compressed || c.notToken:
		return 0, faultCodingUnknown
	case c.endsChunked:
		return Chunked, nil
	}
	return UntilClose, nil
}
