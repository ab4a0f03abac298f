package httpparse

import (
	"bytes"
	"math"
	"strconv"
)

// ByteRange is one range of a Range field (RFC 9110 14.1.2).
type ByteRange struct {
	// First and Last are inclusive offsets. Last is math.MaxInt64 for a range that is open at the end.
	// First is -1 for a suffix range, and Last is then its length.
	First, Last int64
}

// AppendRanges appends the ranges of bytes that a Range value asks for. It appends none for another unit,
// for a malformed value and for more than limit ranges, all of which a server may ignore.
func AppendRanges(dst []ByteRange, value []byte, limit int) []ByteRange {
	unit, set, _ := bytes.Cut(value, []byte("="))
	if !EqualFold(unit, "bytes") {
		return dst
	}
	before := len(dst)
	for spec, rest := NextElement(set); spec != nil; spec, rest = NextElement(rest) {
		r, ok := parseRange(spec)
		if !ok || len(dst)-before == limit {
			return dst[:before]
		}
		dst = append(dst, r)
	}
	return dst
}

func parseRange(spec []byte) (r ByteRange, ok bool) {
	first, last, dash := bytes.Cut(spec, []byte("-"))
	r = ByteRange{First: -1, Last: math.MaxInt64}
	firstOK, lastOK := true, len(first) > 0
	if len(first) > 0 {
		r.First, firstOK = parseSaturating(first)
	}
	if len(last) > 0 {
		r.Last, lastOK = parseSaturating(last)
	}
	if !dash || !firstOK || !lastOK || r.Last < r.First {
		return ByteRange{}, false
	}
	return r, true
}

// Resolve returns the bytes that r selects from content of the given size, and false if it selects none.
func (r ByteRange) Resolve(size int64) (start, length int64, ok bool) {
	if r.First < 0 {
		length = min(r.Last, size)
		start = size - length
	} else {
		start, length = r.First, min(r.Last, size-1)-r.First+1
	}
	if length <= 0 {
		return 0, 0, false
	}
	return start, length, true
}

// ParseContentRange parses a Content-Range value in bytes (RFC 9110 14.4). size is -1 if the sender does not
// know it. length is 0 for the form that goes with a 416, "bytes */size".
func ParseContentRange(value []byte) (start, length, size int64, ok bool) {
	unit, rest, _ := bytes.Cut(value, []byte(" "))
	span, total, _ := bytes.Cut(rest, []byte("/"))
	size, sized := parseSaturating(total)
	if !EqualFold(unit, "bytes") || size == math.MaxInt64 || !sized && string(total) != "*" {
		return 0, 0, 0, false
	}
	if string(span) == "*" {
		return 0, 0, size, sized
	}
	first, last, _ := bytes.Cut(span, []byte("-"))
	start, startOK := parseSaturating(first)
	end, endOK := parseSaturating(last)
	if !startOK || !endOK || end < start || end == math.MaxInt64 || sized && end >= size {
		return 0, 0, 0, false
	}
	if !sized {
		size = -1
	}
	return start, end - start + 1, size, true
}

// AppendContentRange appends the Content-Range value that ParseContentRange reads as these numbers.
func AppendContentRange(dst []byte, start, length, size int64) []byte {
	dst = append(dst, "bytes "...)
	if length == 0 {
		dst = append(dst, '*')
	} else {
		dst = append(strconv.AppendInt(dst, start, 10), '-')
		dst = strconv.AppendInt(dst, start+length-1, 10)
	}
	if size < 0 {
		return append(dst, "/*"...)
	}
	return strconv.AppendInt(append(dst, '/'), size, 10)
}
