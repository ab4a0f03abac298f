package httpparse

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

const (
	testHeadLimit = 64 << 10
	getHead       = "GET / HTTP/1.1\r\nHost: a\r\n"
	postHead      = "POST / HTTP/1.1\r\nHost: a\r\n"
)

func mustParseRequest(t testing.TB, head string) *Request {
	t.Helper()
	var p HeadParser
	r := new(Request)
	if n, err := p.Request(r, []byte(head+"next"), testHeadLimit); n != len(head) || err != nil {
		t.Fatalf("%q: got %d, %v; want %d", head, n, err, len(head))
	}
	return r
}

func TestRequestTarget(t *testing.T) {
	const none = "<nil>"
	show := func(b []byte) string {
		if b == nil {
			return none
		}
		return string(b)
	}
	for _, tc := range []struct{ line, host, path, query string }{
		{"GET /", "field", "/", none},
		{"GET /a?", "field", "/a", ""},
		{"GET /a/long/enough/path?x=1?y=2&z", "field", "/a/long/enough/path", "x=1?y=2&z"},
		{"GET //a/../%zz/é|{}", "field", "//a/../%zz/é|{}", none},
		{"GET http://Example.com:80/a?b", "Example.com:80", "/a", "b"},
		{"GET HTTPS://example.com", "example.com", "/", none},
		{"GET http://[::1]:8080?next=/a", "[::1]:8080", "/", "next=/a"},
		{"OPTIONS *", "field", "*", none},
		{"CONNECT example.com:443", "example.com:443", none, none},
		{"M-SEARCH /", "field", "/", none},
	} {
		r := mustParseRequest(t, tc.line+" HTTP/1.1\r\nHost: field\r\n\r\n")
		got := [...]string{string(r.Method) + " " + string(r.Target), show(r.Host), show(r.Path), show(r.Query)}
		if want := [...]string{tc.line, tc.host, tc.path, tc.query}; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestRequestFramingAndConnection(t *testing.T) {
	type facts struct {
		minor        int
		length       int64
		close, waits bool
	}
	var p HeadParser
	var r Request // shared, to show that nothing is left over from the last request
	for _, tc := range []struct {
		head string
		want facts
	}{
		{postHead + "Content-Length: 9223372036854775807\r\n", facts{minor: 1, length: 1<<63 - 1}},
		{postHead + "content-length: 007\r\nExpect: 100-Continue\r\n", facts{minor: 1, length: 7, waits: true}},
		{postHead + "Transfer-Encoding:\tChunked \r\n", facts{minor: 1, length: Chunked}},
		{getHead + "Connection: TE\r\nConnection: x, CLOSE\r\n", facts{minor: 1, close: true}},
		{"\r\n\r\n\r\n\r\n" + getHead, facts{minor: 1}},
		{"GET / HTTP/1.9\r\nHost: a:\r\n", facts{minor: 1}},
		{"GET / HTTP/1.0\r\nExpect: 100-continue\r\n", facts{close: true}},
		{"GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n", facts{}},
		{"GET / HTTP/1.0\r\nConnection: keep-alive, close\r\n", facts{close: true}},
		{getHead + strings.Repeat("A: b\r\n", 255), facts{minor: 1}},
	} {
		n, err := p.Request(&r, []byte(tc.head+"\r\n"), testHeadLimit)
		if got := (facts{r.Minor, r.Length, r.Close, r.Continue}); n != len(tc.head)+2 || got != tc.want {
			t.Errorf("%q: got %d, %v, %+v; want %+v", tc.head, n, err, got, tc.want)
		}
	}
}

func TestRepeatedLengthBecomesOneField(t *testing.T) {
	r := mustParseRequest(t, postHead+"Content-Length: 5 , 5\r\nA: b\r\nContent-Length: 5\r\nC: d\r\n\r\n")
	if got, want := showFields(&r.Header), "Host=a Content-Length=5 A=b C=d"; got != want || r.Length != 5 {
		t.Errorf("got %q and length %d, want %q and 5", got, r.Length, want)
	}
}

var refusedRequests = []struct {
	input  string
	status int
	want   *fault
}{
	{"\x16", 400, faultMethod},
	{"SSH-2.0-OpenSSH\r", 400, faultMethod},
	{" ", 400, faultMethod},
	{"\n", 400, faultMethod},
	{"GET\t", 400, faultMethod},
	{"\r\n\r\n\r\n\r\n\r", 400, faultMethod},
	{"\rG", 400, faultLineEnd},
	{strings.Repeat("A", 33), 501, faultMethodLength},
	{"GET /\r\n", 400, faultRequestLine},
	{"GET  / HTTP/1.1\r\n", 400, faultRequestLine},
	{"GET /a b HTTP/1.1\r\n", 400, faultRequestLine},
	{"GET / http/1.1\r\n", 400, faultRequestLine},
	{"GET / HTTP/1.1\n", 400, faultLineEnd},
	{"GET / HTTP/1.10\r\n", 400, faultLineEnd},
	{"PRI * HTTP/2.0\r\n", 505, faultVersion},
	{"GET / HTTP/0.9\r\n", 505, faultVersion},
	{"GET /a#b HTTP/1.1\r\n", 400, faultTargetByte},
	{"GET /a?b#c HTTP/1.1\r\n", 400, faultTargetByte},
	{"GET /a\x00 HTTP/1.1\r\n", 400, faultTargetByte},
	{"GET /a\x7f HTTP/1.1\r\n", 400, faultTargetByte},
	{"GET * HTTP/1.1\r\n", 400, faultTargetForm},
	{"CONNECT / HTTP/1.1\r\n", 400, faultTargetForm},
	{"CONNECT a HTTP/1.1\r\n", 400, faultTargetForm},
	{"OPTIONS *?a HTTP/1.1\r\n", 400, faultTargetScheme},
	{"GET a:80 HTTP/1.1\r\n", 400, faultTargetScheme},
	{"GET ?a HTTP/1.1\r\n", 400, faultTargetScheme},
	{"GET ftp://a/ HTTP/1.1\r\n", 400, faultTargetScheme},
	{"GET http://user@a/ HTTP/1.1\r\n", 400, faultTargetHost},
	{"GET http:///a HTTP/1.1\r\n", 400, faultTargetHost},

	{"GET / HTTP/1.1\r\n\r\n", 400, faultHostMissing},
	{"GET http://a/ HTTP/1.1\r\n\r\n", 400, faultHostMissing},
	{getHead + "host: a\r\n\r\n", 400, faultHostRepeated},
	{"GET / HTTP/1.1\r\nHost:\r\n\r\n", 400, faultHost},
	{"GET / HTTP/1.1\r\nHost: a/b\r\n\r\n", 400, faultHost},
	{"GET / HTTP/1.1\r\nHost: a,b\r\n\r\n", 400, faultHost},
	{"GET / HTTP/1.1\r\nHost: a:65536\r\n\r\n", 400, faultHost},
	{"GET / HTTP/1.1\r\nHost: a:8x\r\n\r\n", 400, faultHost},
	{"GET / HTTP/1.1\r\nHost: [::1\r\n\r\n", 400, faultHost},
	{"GET / HTTP/1.1\r\nHost: [cafe.de]\r\n\r\n", 400, faultHost},

	{getHead + "A : b\r\n", 400, faultColonSpace},
	{getHead + " folded\r\n", 400, faultFolded},
	{"GET / HTTP/1.1\r\n\tHost: a\r\n", 400, faultFolded},
	{getHead + ": b\r\n", 400, faultFieldName},
	{getHead + "A\r\n", 400, faultFieldName},
	{getHead + "Ä: b\r\n", 400, faultFieldName},
	{getHead + "A: b\x00c\r\n", 400, faultFieldValue},
	{getHead + "A: b\rc\r\n", 400, faultLineEnd},
	{getHead + "A: b\n", 400, faultLineEnd},
	{getHead + "\n", 400, faultLineEnd},
	{getHead + "\r\r\n", 400, faultLineEnd},
	{getHead + strings.Repeat("A: b\r\n", 256), 431, faultFieldCount},
	{getHead + "Connection: " + strings.Repeat("a,", 33) + "\r\n\r\n", 400, faultOptionCount},
	{getHead + "Connection: \"x, close\r\n\r\n", 400, faultConnection},
	{getHead + "Expect: 100-continue, more\r\n\r\n", 417, faultExpectation},

	{postHead + "Content-Length:\r\n\r\n", 400, faultLength},
	{postHead + "Content-Length: +5\r\n\r\n", 400, faultLength},
	{postHead + "Content-Length: -1\r\n\r\n", 400, faultLength},
	{postHead + "Content-Length: 5 5\r\n\r\n", 400, faultLength},
	{postHead + "Content-Length: 9223372036854775808\r\n\r\n", 400, faultLength},
	{postHead + "Content-Length: 18446744073709551621\r\n\r\n", 400, faultLength},
	{postHead + "Content-Length: 5,\r\n\r\n", 400, faultLengthsDiffer},
	{postHead + "Content-Length: 5\r\nContent-Length: 6\r\n\r\n", 400, faultLengthsDiffer},
	{postHead + "Content-Length: 0\r\nTransfer-Encoding: chunked\r\n\r\n", 400, faultTwoFramings},
	{"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n", 400, faultCodingVersion},
	{postHead + "Transfer-Encoding:\r\n\r\n", 400, faultCodings},
	{postHead + "Transfer-Encoding: identity\r\n\r\n", 400, faultCodings},
	{postHead + "Transfer-Encoding: chunked, gzip\r\n\r\n", 400, faultCodings},
	{postHead + "Transfer-Encoding: ,chunked\r\n\r\n", 400, faultCodings},
	{postHead + "Transfer-Encoding: chunked\r\nTransfer-Encoding:\r\n\r\n", 400, faultCodings},
	{postHead + "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n", 400, faultCodings},
	{postHead + "Transfer-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n\r\n", 501, faultCodingUnknown},

	{"GET /" + strings.Repeat("a", testHeadLimit-5), 414, faultStartLineSize},
	{getHead + "A: " + strings.Repeat("a", testHeadLimit-len(getHead)-3), 431, faultHeadSize},
}

// checkRefusal feeds input whole and then byte by byte. The refusal must come with the last byte, and not before.
func checkRefusal(t *testing.T, input string, status int, want *fault, parse func([]byte) (int, error)) {
	t.Helper()
	buf := []byte(input)
	for _, size := range []int{len(buf), 1} {
		n, err := parse(buf[:size])
		for n == 0 && err == nil && size < len(buf) {
			size++
			n, err = parse(buf[:size])
		}
		var got *Error
		if !errors.As(err, &got) || *got != (Error{status, want.inRequest.Reason}) || n != 0 || size != len(buf) {
			t.Errorf("%.90q: got %d, %#v after %d bytes; want %d %s", input, n, err, size, status, &want.inRequest)
		}
	}
	if allocs := testing.AllocsPerRun(3, func() { _, _ = parse(buf) }); allocs != 0 {
		t.Errorf("%.90q: %v allocations", input, allocs)
	}
}

func TestRequestRefused(t *testing.T) {
	for _, tc := range refusedRequests {
		var p HeadParser
		var r Request
		checkRefusal(t, tc.input, tc.status, tc.want, func(b []byte) (int, error) { return p.Request(&r, b, testHeadLimit) })
	}
}

func TestLimitCoversTheHeadAlone(t *testing.T) {
	const head = getHead + "\r\n"
	line := strings.Index(head, "\n") + 1
	for limit, want := range map[int]string{
		len(head):     fmt.Sprint(len(head), nil),
		len(head) - 1: fmt.Sprint(0, &faultHeadSize.inRequest),
		line:          fmt.Sprint(0, &faultHeadSize.inRequest),
		line - 1:      fmt.Sprint(0, &faultStartLineSize.inRequest),
		0:             fmt.Sprint(0, &faultStartLineSize.inRequest),
	} {
		var p HeadParser
		if got := fmt.Sprint(p.Request(new(Request), []byte(head+head), limit)); got != want {
			t.Errorf("limit %d: got %s, want %s", limit, got, want)
		}
	}
}
