package fuzz

import (
	"bufio"
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"larder/httpparse"
)

const headLimit = 4096

var headRequestSeeds = []string{
	"GET /a?b=c HTTP/1.1\r\nHost: example.com\r\nAccept: */*\r\nCookie: a=b\r\ncookie:\r\n\r\nGET",
	"\r\nPOST http://[::1]:80?x HTTP/1.1\r\nHost: a\r\nContent-Length: 2, 2\r\nExpect: 100-continue\r\n\r\nab",
	"PUT /%41%zz HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\nConnection: x, close\r\nX: 1\r\n\r\n0\r\n\r\n",
	"OPTIONS * HTTP/1.0\r\nConnection: keep-alive\r\nContent-Length: 0\r\nPragma: no-cache\r\n\r\n",
	"CONNECT a:443 HTTP/1.1\r\nHost: a\r\n\r\n",
	"POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n",
	"GET / HTTP/1.1\r\nHost : a\r\n folded\n\r\n",
	"\x16\x03\x01\x02\x00",
}

var headResponseSeeds = []string{
	"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nSet-Cookie: a\r\nSet-Cookie: b\r\n\r\nab",
	"HTTP/1.1 404 Not Found\r\nTransfer-Encoding: chunked\r\nTrailer: A\r\nConnection: close\r\n\r\n0\r\n\r\n",
	"HTTP/1.0 304\nConnection: keep-alive\nContent-Length: 5\ncontent-length: 5\n\n",
	"HTTP/1.1 200 \r\nTransfer-Encoding: other, chunked\r\n\r\n",
	"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\n\r\n",
	"HTTP/1.1 200 OK\r\nA: b\r\n\tc\r\n\r\n",
}

// headDiffersByDesign reports whether the head has one of the forms on which the two parsers differ by design.
//
//   - We take a list of equal lengths, "5, 5" (RFC 9112 6.3), and reduce it to one; net/http refuses it.
//   - We leave the Trailer field to the recipient; net/http refuses a head in which it names a framing field.
func headDiffersByDesign(head []byte, h *httpparse.Header) bool {
	for line := range bytes.Lines(bytes.ToLower(head)) {
		if bytes.HasPrefix(line, []byte("content-length:")) && bytes.Contains(line, []byte(",")) {
			return true
		}
	}
	return slices.ContainsFunc(h.Fields, func(f httpparse.Field) bool {
		names := strings.ToLower(string(f.Value))
		return f.ID == httpparse.Trailer &&
			(strings.Contains(names, "trailer") || strings.Contains(names, "content-length") || strings.Contains(names, "transfer-encoding"))
	})
}

// headCompareFields leaves out the fields that net/http consumes or adds while it reads.
func headCompareFields(t *testing.T, h *httpparse.Header, theirs http.Header) {
	t.Helper()
	ours := http.Header{}
	for _, f := range h.Fields {
		ours.Add(string(f.Name), string(f.Value))
	}
	ignored := []string{"Host", "Transfer-Encoding", "Trailer", "Connection"}
	if !h.Has(httpparse.CacheControl) {
		ignored = append(ignored, "Cache-Control") // made up from Pragma
	}
	for _, name := range ignored {
		ours.Del(name)
		theirs.Del(name)
	}
	if !reflect.DeepEqual(ours, theirs) {
		t.Fatalf("fields: ours %q, net/http %q", ours, theirs)
	}
}

// headTargetDiffersByDesign covers targets that net/url refuses and we pass on for the origin to judge: a % that
// starts no escape, and an IPv6 literal whose groups are wrong.
func headTargetDiffersByDesign(r *httpparse.Request) bool {
	_, pathErr := url.PathUnescape(string(r.Path))
	_, hostErr := url.Parse("//" + string(r.Host))
	return pathErr != nil || hostErr != nil && r.Host[0] == '['
}

// FuzzRequestHead checks that net/http reads every request that we accept in the same way.
func FuzzRequestHead(f *testing.F) {
	for _, seed := range headRequestSeeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var parser httpparse.HeadParser
		var ours httpparse.Request
		n, _ := parser.Request(&ours, data, headLimit)
		if n == 0 || headDiffersByDesign(data[:n], &ours.Header) || headTargetDiffersByDesign(&ours) {
			return
		}
		// http.ReadRequest leaves it to the server to skip empty lines.
		source := bytes.NewReader(bytes.TrimLeft(data, "\r\n"))
		reader := bufio.NewReader(source)
		theirs, err := http.ReadRequest(reader)
		if err != nil {
			t.Fatalf("net/http refuses what we accept: %v", err)
		}
		path, _ := url.PathUnescape(string(ours.Path))
		if theirs.URL.Scheme != "" && theirs.URL.Path == "" {
			theirs.URL.Path = "/"
		}
		got := []any{
			n, string(ours.Method), string(ours.Target), string(ours.Host), path, string(ours.Query),
			ours.Minor, ours.Length, ours.Close,
		}
		want := []any{
			len(data) - source.Len() - reader.Buffered(), theirs.Method, theirs.RequestURI, theirs.Host, theirs.URL.Path,
			theirs.URL.RawQuery, min(theirs.ProtoMinor, 1), theirs.ContentLength, theirs.Close,
		}
		if !slices.Equal(got, want) {
			t.Fatalf("ours %#v, net/http %#v", got, want)
		}
		headCompareFields(t, &ours.Header, theirs.Header)
	})
}

// headCodingDiffersByDesign covers any Transfer-Encoding but a lone chunked, which net/http refuses in a response
// and we frame by RFC 9112 6.3.
func headCodingDiffersByDesign(h *httpparse.Header) bool {
	return slices.ContainsFunc(h.Fields, func(f httpparse.Field) bool {
		return f.ID == httpparse.TransferEncoding && !httpparse.EqualFold(f.Value, "chunked")
	})
}

// FuzzResponseHead checks that net/http reads every response that we accept in the same way.
func FuzzResponseHead(f *testing.F) {
	for _, seed := range headResponseSeeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var parser httpparse.HeadParser
		var ours httpparse.Response
		n, _ := parser.Response(&ours, data, headLimit)
		if n == 0 || headDiffersByDesign(data[:n], &ours.Header) || headCodingDiffersByDesign(&ours.Header) {
			return
		}
		source := bytes.NewReader(data)
		reader := bufio.NewReader(source)
		// For HEAD, net/http reports the declared length whatever the status, as we do.
		theirs, err := http.ReadResponse(reader, &http.Request{Method: http.MethodHead})
		if err != nil {
			t.Fatalf("net/http refuses what we accept: %v", err)
		}
		defer func() { _ = theirs.Body.Close() }()
		length := theirs.ContentLength
		if length < 0 && theirs.TransferEncoding == nil {
			length = httpparse.UntilClose
		}
		_, reason, _ := strings.Cut(theirs.Status, " ")
		got := []any{n, ours.Status, string(ours.Reason), ours.Minor, ours.Length, ours.Close}
		want := []any{len(data) - source.Len() - reader.Buffered(), theirs.StatusCode, reason, min(theirs.ProtoMinor, 1), length, theirs.Close}
		if !slices.Equal(got, want) {
			t.Fatalf("ours %#v, net/http %#v", got, want)
		}
		headCompareFields(t, &ours.Header, theirs.Header)
	})
}

// headInPieces offers a fresh copy of ever more of data to one parser, until it has a result.
func headInPieces[T any](data []byte, first, step, limit int, parse func(*httpparse.HeadParser, *T, []byte, int) (int, error)) string {
	var parser httpparse.HeadParser
	for size := min(first, len(data)); ; size = min(size+step, len(data)) {
		head := new(T)
		n, err := parse(&parser, head, bytes.Clone(data[:size]), limit)
		if n > 0 {
			return fmt.Sprintf("%d %#v", n, head)
		}
		if err != nil || size == len(data) {
			return fmt.Sprintf("%#v", err)
		}
	}
}

// FuzzHeadSplit checks that how the bytes arrive changes neither the head nor the error.
func FuzzHeadSplit(f *testing.F) {
	for _, seed := range slices.Concat(headRequestSeeds, headResponseSeeds) {
		f.Add([]byte(seed), uint8(20), uint8(6), uint16(headLimit))
		f.Add([]byte(seed), uint8(0), uint8(1), uint16(30))
	}
	f.Fuzz(func(t *testing.T, data []byte, first, step uint8, limit uint16) {
		data = data[:min(len(data), headLimit)]
		outcome := func(first, step int) string {
			return headInPieces(data, first, step, int(limit), (*httpparse.HeadParser).Request) + "\n" +
				headInPieces(data, first, step, int(limit), (*httpparse.HeadParser).Response)
		}
		whole := outcome(len(data), 1)
		for _, split := range []string{outcome(1, 1), outcome(int(first), int(step)+1)} {
			if split != whole {
				t.Fatalf("whole:\n%s\nsplit:\n%s", whole, split)
			}
		}
	})
}

// FuzzFieldBlock checks that fields that are written out and parsed again are the same, as a stored head must be.
func FuzzFieldBlock(f *testing.F) {
	f.Add([]byte("A: b\r\nConnection: a,\tclose\r\nETag:\"x\" \r\n\r\n"))
	f.Add([]byte("A: b\nC: d\r\n"))
	f.Fuzz(func(t *testing.T, block []byte) {
		var first, second httpparse.Header
		if first.Parse(block) != nil {
			return
		}
		var written []byte
		for _, field := range first.Fields {
			if bytes.ContainsAny(field.Value, "\x00\r\n") {
				t.Fatalf("the value %q could start a line of its own", field.Value)
			}
			written = fmt.Appendf(written, "%s: %s\r\n", field.Name, field.Value)
		}
		if err := second.Parse(written); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%q reads as %v, %v; want %v", written, second, err, first)
		}
	})
}
