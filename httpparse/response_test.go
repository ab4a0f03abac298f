package httpparse

import (
	"strings"
	"testing"
)

const okHead = "HTTP/1.1 200 OK\r\n"

func TestResponse(t *testing.T) {
	type facts struct {
		status int
		reason string
		minor  int
		length int64
		close  bool
	}
	var p HeadParser
	var r Response
	for _, tc := range []struct {
		head string
		want facts
	}{
		{okHead + "Content-Length: 5\r\n\r\n", facts{200, "OK", 1, 5, false}},
		{okHead + "Content-Length: 5\r\nContent-Length: 5\r\nConnection: close\r\n\r\n", facts{200, "OK", 1, 5, true}},
		{"HTTP/1.1 304 Not Modified\r\n\r\n", facts{304, "Not Modified", 1, UntilClose, false}},
		{"HTTP/1.1 100 \r\n\r\n", facts{100, "", 1, UntilClose, false}},
		{"HTTP/1.0 999\nContent-Length: 0\n\n", facts{999, "", 0, 0, true}},
		{"HTTP/1.0 200 très\tbien\r\nConnection: keep-alive\n\r\n", facts{200, "très\tbien", 0, UntilClose, false}},
		{okHead + "Transfer-Encoding: chunked\r\n\r\n", facts{200, "OK", 1, Chunked, false}},
		{okHead + "Transfer-Encoding: identity, chunked\r\n\r\n", facts{200, "OK", 1, Chunked, false}},
		{okHead + "Transfer-Encoding: other\r\n\r\n", facts{200, "OK", 1, UntilClose, false}},
		{okHead + strings.Repeat("A: b\r\n", 1024) + "\r\n", facts{200, "OK", 1, UntilClose, false}},
	} {
		n, err := p.Response(&r, []byte(tc.head+"body"), testHeadLimit)
		if got := (facts{r.Status, string(r.Reason), r.Minor, r.Length, r.Close}); n != len(tc.head) || got != tc.want {
			t.Errorf("%.90q: got %d, %v, %+v; want %+v", tc.head, n, err, got, tc.want)
		}
	}
}

func TestResponseRefused(t *testing.T) {
	for _, tc := range []struct {
		input string
		want  *fault
	}{
		{"<", faultStatusLine},
		{"\r", faultStatusLine},
		{"HTTPS", faultStatusLine},
		{"HTTP/1.1\r\n", faultStatusLine},
		{"HTTP/1.1 099 Low\r\n", faultStatusLine},
		{"HTTP/1.1 1000 High\r\n", faultStatusLine},
		{"HTTP/1.1 2x0 OK\r\n", faultStatusLine},
		{"HTTP/1.1  200 OK\r\n", faultStatusLine},
		{"HTTP/1.1 200 O\rK\r\n", faultStatusLine},
		{"HTTP/2.0 200 OK\r\n", faultVersion},
		{okHead + "A: b\r\n c\r\n", faultFolded},
		{okHead + "Content-Length : 5\r\n", faultColonSpace},
		{okHead + "A: b\rSet-Cookie: c\n", faultLineEnd},
		{okHead + "Content-Length: five\r\n\r\n", faultLength},
		{okHead + "Content-Length: 5, 6\r\n\r\n", faultLengthsDiffer},
		{okHead + "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n", faultTwoFramings},
		{"HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", faultCodingVersion},
		{okHead + "Transfer-Encoding: chunked, chunked\r\n\r\n", faultCodings},
		{okHead + "Transfer-Encoding: chunked;a=b\r\n\r\n", faultCodingUnknown},
		{okHead + "Transfer-Encoding: GZIP, chunked\r\n\r\n", faultCodingUnknown},
		{okHead + "Transfer-Encoding: deflate\r\n\r\n", faultCodingUnknown},
		{okHead + strings.Repeat("A: b\n", 1025), faultFieldCount},
		{okHead + strings.Repeat("a", testHeadLimit-len(okHead)), faultHeadSize},
	} {
		var p HeadParser
		var r Response
		checkRefusal(t, tc.input, 502, tc.want, func(b []byte) (int, error) { return p.Response(&r, b, testHeadLimit) })
	}
}
