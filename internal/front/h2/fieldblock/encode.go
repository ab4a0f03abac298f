package fieldblock

import (
	"bytes"
	"strconv"

	"github.com/cespare/xxhash/v2"
)

// NoTable at the start of a block says that the sender keeps no dynamic table.
const NoTable = sizeUpdate

// Places in the static table.
const (
	status200     = 8
	age           = 21
	contentLength = 28
	firstRegular  = 15
)

// staticByLength lists the static table's regular names by their length.
var staticByLength = func() (lists [32][]uint8) {
	for i := firstRegular; i <= staticCount; i++ {
		n := len(static[i].Name)
		lists[n] = append(lists[n], uint8(i))
	}
	return lists
}()

// ConnectionSpecific reports whether HTTP/2 forbids the field with this lower-case name (RFC 9113 8.2.2).
func ConnectionSpecific(name []byte) bool {
	switch string(name) {
	case "connection", "proxy-connection", "keep-alive", "transfer-encoding", "upgrade", "te":
		return true
	}
	return false
}

// AppendStatus appends :status, which has three digits.
func AppendStatus(dst []byte, status int) []byte {
	if status == 200 {
		return append(dst, indexed|status200)
	}
	return append(dst, status200, 3, byte('0'+status/100), byte('0'+status/10%10), byte('0'+status%10))
}

// AppendLength appends content-length.
func AppendLength(dst []byte, length int64) []byte {
	dst = append(appendInteger(dst, 4, contentLength), 0)
	start := len(dst)
	dst = strconv.AppendInt(dst, length, 10)
	dst[start-1] = byte(len(dst) - start)
	return dst
}

// AppendLines appends the fields of "Name: value\r\n" lines, but for those that are ConnectionSpecific.
// It uses no Huffman code, which would cost both ends more than the bytes that it saves.
func AppendLines(dst, lines []byte) []byte {
	for {
		end := bytes.IndexByte(lines, '\n')
		if end < 0 {
			return dst
		}
		if colon := bytes.IndexByte(lines[:end], ':'); colon > 0 && lines[end-1] == '\r' {
			dst = appendField(dst, lines[:colon], trim(lines[colon+1:end-1]))
		}
		lines = lines[end+1:]
	}
}

func appendField(dst, name, value []byte) []byte {
	switch string(name) { // those that every hit has beside its stored head
	case "Age":
		return appendText(appendInteger(dst, 4, age), value)
	case "Cache-Status":
		return appendText(append(dst, "\x00\x0ccache-status"...), value)
	}
	start := len(dst)
	dst = appendText(append(dst, 0), name)
	lower := dst[len(dst)-len(name):]
	for i, c := range lower {
		if c-'A' < 26 {
			lower[i] = c | 0x20
		}
	}
	if ConnectionSpecific(lower) {
		return dst[:start]
	}
	if len(lower) < len(staticByLength) {
		for _, i := range staticByLength[len(lower)] {
			if known := static[i].Name; known[0] == lower[0] && bytes.Equal(known, lower) {
				return appendText(appendInteger(dst[:start], 4, int(i)), value)
			}
		}
	}
	return appendText(dst, value)
}

func appendText(dst, text []byte) []byte { return append(appendInteger(dst, 7, len(text)), text...) }

func appendInteger(dst []byte, prefix uint, n int) []byte {
	mask := 1<<prefix - 1
	if n < mask {
		return append(dst, byte(n))
	}
	dst = append(dst, byte(mask))
	for n -= mask; n >= 0x80; n >>= 7 {
		dst = append(dst, byte(n)|0x80)
	}
	return append(dst, byte(n))
}

const (
	memoSlots = 512
	// maxMemoized is the most bytes of lines that a slot takes, which bounds a Memo to about 2 MiB.
	maxMemoized = 2 << 10
)

// A Memo remembers the encodings of lines that it has lately seen. The zero value is ready.
type Memo struct {
	slots [memoSlots]struct{ lines, block []byte }
}

// AppendLines is the function of that name. It goes by the bytes of lines, never by their address.
func (m *Memo) AppendLines(dst, lines []byte) []byte {
	if len(lines) > maxMemoized {
		return AppendLines(dst, lines)
	}
	slot := &m.slots[xxhash.Sum64(lines)%memoSlots]
	if !bytes.Equal(slot.lines, lines) {
		slot.lines, slot.block = append(slot.lines[:0], lines...), AppendLines(slot.block[:0], lines)
	}
	return append(dst, slot.block...)
}
