package fuzz

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"larder/internal/base/textfile"
)

// FuzzTextDecoding checks that whatever decodes is clean text, and reads the same however an editor saves it again.
func FuzzTextDecoding(f *testing.F) {
	for _, seed := range []string{"a = 1\r\n", "\xEF\xBB\xBFé\r", "\xFF\xFEa\x00", "\xFE\xFF\xD8\x3D\xDE\x00", "caf\xE9", "a\x00b"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := textfile.Decode(data)
		if err != nil {
			return
		}
		if !utf8.Valid(text) || bytes.ContainsAny(text, "\r\x00") || bytes.HasPrefix(text, []byte("\uFEFF")) {
			t.Fatalf("%q is not clean", text)
		}
		saved := "\uFEFF" + strings.ReplaceAll(string(text), "\n", "\r\n")
		var little, big []byte
		for _, unit := range utf16.Encode([]rune(saved)) {
			little, big = binary.LittleEndian.AppendUint16(little, unit), binary.BigEndian.AppendUint16(big, unit)
		}
		for _, form := range [][]byte{text, []byte(saved), little, big} {
			if again, err := textfile.Decode(form); err != nil || !bytes.Equal(again, text) {
				t.Fatalf("%q: got %q, %v; want %q", form, again, err, text)
			}
		}
	})
}
