// Package textfile reads text the way editors save it, so that a parser sees only UTF-8 with LF line ends.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

const byteOrderMark = "\uFEFF"

// Decode returns data as valid UTF-8 with no byte-order mark and with LF for every CRLF or lone CR.
//
// It understands UTF-8, UTF-16 in either byte order (with a mark, or starting with an ASCII character) and Latin-1.
// A byte that is not part of a UTF-8 sequence is read as Latin-1, so a file that two editors have touched loads too.
// The result may share memory with data, which is never changed.
func Decode(data []byte) ([]byte, error) {
	if order := utf16Order(data); order != nil {
		var err error
		if data, err = fromUTF16(data, order); err != nil {
			return nil, err
		}
	} else if !utf8.Valid(data) {
		data = fromLatin1(data)
	}
	data = bytes.TrimLeft(data, byteOrderMark)
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	if at := bytes.IndexByte(data, 0); at >= 0 {
		line := 1 + bytes.Count(data[:at], []byte("\n"))
		return nil, fmt.Errorf("line %d has a NUL byte, so this does not look like text; save the file as UTF-8", line)
	}
	return data, nil
}

// utf16Order returns the byte order of UTF-16 data, and nil for anything else.
func utf16Order(data []byte) binary.ByteOrder {
	if len(data) < 2 {
		return nil
	}
	switch first := binary.BigEndian.Uint16(data); {
	case first == 0xFFFE, data[0] != 0 && data[0] < utf8.RuneSelf && data[1] == 0:
		return binary.LittleEndian
	case first == 0xFEFF, first != 0 && first < utf8.RuneSelf:
		return binary.BigEndian
	}
	return nil
}

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	if len(data)%2 != 0 {
		return nil, errors.New("the file looks like UTF-16 but ends in half a character; save it as UTF-8")
	}
	text := make([]byte, 0, len(data)/2)
	for at := 0; at < len(data); at += 2 {
		r := rune(order.Uint16(data[at:]))
		if utf16.IsSurrogate(r) {
			var low rune
			if at+2 < len(data) {
				low = rune(order.Uint16(data[at+2:]))
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				return nil, fmt.Errorf("the file looks like UTF-16 but has a broken character at byte %d; save it as UTF-8", at)
			}
			at += 2
		}
		text = utf8.AppendRune(text, r)
	}
	return text, nil
}

func fromLatin1(data []byte) []byte {
	text := make([]byte, 0, len(data)+len(data)/8)
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if size == 1 {
			r = rune(data[0])
		}
		text = utf8.AppendRune(text, r)
		data = data[size:]
	}
	return text
}
