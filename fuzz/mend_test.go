package fuzz

import (
	"bytes"
	"fmt"
	"testing"

	"larder/httpparse"
	"larder/internal/msg"
)

// framingLines returns the lines of a head that have exactly the name of a framing field.
func framingLines(head []byte) (lines []byte) {
	for line := range bytes.Lines(head) {
		if name, _, _ := bytes.Cut(line, []byte(":")); httpparse.EqualFold(name, "content-length") || httpparse.EqualFold(name, "transfer-encoding") {
			lines = append(lines, line...)
		}
	}
	return lines
}

// mendInPieces offers ever more of data to one mender, until it has a result.
func mendInPieces(data []byte, step int) (r httpparse.Response, n int, err error) {
	var m msg.Mender
	for size := 0; n == 0 && err == nil && size < len(data); {
		size = min(size+step, len(data))
		n, err = m.Response(&r, bytes.Clone(data[:size]), headLimit)
	}
	return r, n, err
}

func describeHead(r *httpparse.Response, n int) string {
	text := fmt.Sprintf("%d %d %q %d %d %v", n, r.Status, r.Reason, r.Minor, r.Length, r.Close)
	for _, f := range r.Fields {
		text += fmt.Sprintf(" %q=%q", f.Name, f.Value)
	}
	return text
}

// FuzzMendedHead checks that mending leaves a tidy head as it is, frames a response by its tidy lines alone,
// and does not depend on how the bytes arrive.
func FuzzMendedHead(f *testing.F) {
	for _, seed := range append([]string{
		"\r\nHTTP/1.1  200 O\x01K\r\nA : b\r\n\tc\r\nBroken\nConnection: a b\r\nContent-Length: 2\r\n\r\nab",
		"HTTP/1.1 200 OK\r\nContent-Length : 2\r\n\r\n", "HTTP/1.1 200 OK\r\nA: b\r\r\n Transfer-Encoding: chunked\r\n\r\n",
	}, headResponseSeeds...) {
		f.Add([]byte(seed), uint8(0))
	}
	f.Fuzz(func(t *testing.T, data []byte, step uint8) {
		whole, n, err := mendInPieces(data, len(data))
		split, splitN, splitErr := mendInPieces(data, int(step)+1)
		if n != splitN || (err == nil) != (splitErr == nil) || n > 0 && describeHead(&whole, n) != describeHead(&split, n) {
			t.Fatalf("whole: %s, %v; split: %s, %v", describeHead(&whole, n), err, describeHead(&split, splitN), splitErr)
		}
		var parser httpparse.HeadParser
		var strict httpparse.Response
		if size, _ := parser.Response(&strict, data, headLimit); size > 0 && describeHead(&strict, size) != describeHead(&whole, n) {
			t.Fatalf("tidy: %s; mended: %s, %v", describeHead(&strict, size), describeHead(&whole, n), err)
		}
		if n == 0 {
			return
		}
		framing := fmt.Appendf(nil, "HTTP/1.%d 200 OK\n%s\n", whole.Minor, framingLines(data[:n]))
		if _, err := new(httpparse.HeadParser).Response(&strict, framing, len(framing)); err != nil || strict.Length != whole.Length {
			t.Fatalf("the length is %d, and %q gives %d, %v", whole.Length, framing, strict.Length, err)
		}
	})
}
