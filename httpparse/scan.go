package httpparse

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

const (
	decimalDigits = "0123456789"
	alphanumerics = decimalDigits + "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
)

// tokenBytes is tchar (RFC 9110 5.6.2).
var tokenBytes = newByteSet(alphanumerics + "!#$%&'*+-.^_`|~")

type byteSet [256]bool

func newByteSet(members string) (set byteSet) {
	for i := range len(members) {
		set[members[i]] = true
	}
	return set
}

// skip returns the index of the first byte from b[i] on that is not in the set, or len(b).
func (s *byteSet) skip(b []byte, i int) int {
	for uint(i) < uint(len(b)) && s[b[i]] {
		i++
	}
	return i
}

const (
	eachByte = 0x0101010101010101
	topBits  = 0x80 * eachByte
	asciiDEL = 0x7f
)

// The scanners below test eight bytes at once. Subtracting n from each byte sets the top bit of an ASCII byte that is
// less than n; after an exclusive or with c, subtracting 1 does so for one that equals c. The borrow may disturb later
// bytes, so only the first hit has a meaning.

func bytesBelow(word, n uint64) uint64 { return word - n*eachByte }
func bytesEqual(word, c uint64) uint64 { return bytesBelow(word^c*eachByte, 1) }

// asciiHits keeps the top bits of tests that belong to ASCII bytes of word.
func asciiHits(word, tests uint64) uint64 { return tests &^ word & topBits }

// skipText returns the index of the first byte from b[i] on that may not be in a field value or a reason phrase
// (a control other than tab), or len(b).
func skipText(b []byte, i int) int {
	for i+8 <= len(b) {
		word := binary.LittleEndian.Uint64(b[i : i+8])
		stops := asciiHits(word, bytesBelow(word, ' ')|bytesEqual(word, asciiDEL))
		if stops == 0 {
			i += 8
			continue
		}
		i += bits.TrailingZeros64(stops) / 8
		if b[i] != '\t' {
			return i
		}
		i++
	}
	for i < len(b) && isTextByte(b[i]) {
		i++
	}
	return i
}

func isTextByte(c byte) bool { return c >= ' ' && c != asciiDEL || c == '\t' }

// skipTarget returns the index of the first byte from b[i] on that is a control, a space, '#' or also, or len(b).
// Other bytes that RFC 3986 wants escaped pass, because browsers send them as they are.
func skipTarget(b []byte, i int, also byte) int {
	for ; i+8 <= len(b); i += 8 {
		word := binary.LittleEndian.Uint64(b[i : i+8])
		tests := bytesBelow(word, ' '+1) | bytesEqual(word, asciiDEL) | bytesEqual(word, '#') | bytesEqual(word, uint64(also))
		if stops := asciiHits(word, tests); stops != 0 {
			return i + bits.TrailingZeros64(stops)/8
		}
	}
	for i < len(b) && b[i] > ' ' && b[i] != asciiDEL && b[i] != '#' && b[i] != also {
		i++
	}
	return i
}

// skipLineEnd returns the index after the line end at b[i], or 0 if there is none.
func skipLineEnd(b []byte, i int, bareLF bool) int {
	if i+1 < len(b) && b[i] == '\r' && b[i+1] == '\n' {
		return i + 2
	}
	if bareLF && i < len(b) && b[i] == '\n' {
		return i + 1
	}
	return 0
}

func hasLineFeed(b []byte) bool { return bytes.IndexByte(b, '\n') >= 0 }
