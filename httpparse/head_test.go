package httpparse

import (
	"bytes"
	"strings"
	"testing"
)

const (
	wrkRequest     = "GET /1k HTTP/1.1\r\nHost: 127.0.0.1:8080\r\n\r\n"
	browserRequest = "GET /assets/app/main.4f9c2b1e.js?v=20 HTTP/1.1\r\n" +
		"Host: www.example.com\r\n" +
		"Connection: keep-alive\r\n" +
		"sec-ch-ua: \"Chromium\";v=\"140\", \"Not=A?Brand\";v=\"24\"\r\n" +
		"sec-ch-ua-mobile: ?0\r\n" +
		"sec-ch-ua-platform: \"Linux\"\r\n" +
		"User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36\r\n" +
		"Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8\r\n" +
		"Sec-Fetch-Site: same-origin\r\n" +
		"Sec-Fetch-Mode: no-cors\r\n" +
		"Sec-Fetch-Dest: script\r\n" +
		"Referer: https://www.example.com/products/index.html\r\n" +
		"Accept-Encoding: gzip, deflate, br, zstd\r\n" +
		"Accept-Language: en-GB,en;q=0.9\r\n" +
		"Cookie: session=8f14e45fceea167a5a36dedd4bea2543; theme=dark\r\n\r\n"
	originResponse = okHead + "Server: nginx\r\nDate: Sun, 06 Nov 1994 08:49:37 GMT\r\nContent-Type: text/html\r\n" +
		"Content-Length: 1024\r\nLast-Modified: Sun, 06 Nov 1994 08:49:37 GMT\r\nConnection: keep-alive\r\n" +
		"ETag: \"5f3c-400\"\r\nCache-Control: max-age=60\r\nAccept-Ranges: bytes\r\n\r\n"
)

// spoilt returns the first size bytes of data with all but the last few replaced: finished lines by NULs, which no
// line may hold, and the unfinished one by LFs. A parser that reads them again goes wrong. The bytes that it may
// need are left alone: the start of the message, and a line that has just been finished.
func spoilt(data string, size, intactStart int) (buf []byte, intact int) {
	buf = []byte(data[:size])
	line := strings.LastIndexByte(data[:size-1], '\n') + 1
	intact = size
	for i := intactStart; i < size-1; i++ {
		switch {
		case i < line:
			buf[i] = 0
		case data[size-1] != '\n':
			buf[i] = '\n'
		default:
			continue
		}
		intact--
	}
	return buf, intact
}

// checkLinear feeds data byte by byte with everything spoilt that the parser has no need to read again, and counts
// the bytes left readable, which bound its work.
func checkLinear(t *testing.T, data string, intactStart int, parse func([]byte) (int, error)) {
	t.Helper()
	work := len(data)
	for size := 1; size < len(data); size++ {
		buf, intact := spoilt(data, size, intactStart)
		work += intact
		if n, err := parse(buf); n != 0 || err != nil {
			t.Fatalf("old bytes were read again at size %d: got %d, %v", size, n, err)
		}
	}
	if n, err := parse([]byte(data)); n != len(data) {
		t.Fatalf("got %d, %v; want %d", n, err, len(data))
	}
	if most := (intactStart + 3) * len(data); work > most {
		t.Errorf("%d bytes were readable, want at most %d", work, most)
	}
}

func TestTrickledHeadTakesLinearWork(t *testing.T) {
	long := strings.Repeat("a", 2000)
	fields := "Host: a\r\nLong: " + long + "\r\n" + strings.Repeat("Short: b\r\n", 200) + "\r\n"
	var p HeadParser
	checkLinear(t, "GET /"+long+" HTTP/1.1\r\n"+fields, len("GET "), func(b []byte) (int, error) {
		return p.Request(new(Request), b, testHeadLimit)
	})
	checkLinear(t, "HTTP/1.1 200 "+long+"\r\n"+fields, len("HTTP/"), func(b []byte) (int, error) {
		return p.Response(new(Response), b, testHeadLimit)
	})
}

func TestResultPointsIntoTheLastBuffer(t *testing.T) {
	want := showFields(&mustParseRequest(t, browserRequest).Header)
	var p HeadParser
	var r Request
	for cut := range len(browserRequest) {
		first := []byte(browserRequest[:cut])
		if n, err := p.Request(&r, first, testHeadLimit); n != 0 || err != nil {
			t.Fatalf("cut at %d: got %d, %v", cut, n, err)
		}
		clear(first)
		n, err := p.Request(&r, []byte(browserRequest), testHeadLimit)
		if n != len(browserRequest) || showFields(&r.Header) != want || !bytes.HasPrefix(r.Path, []byte("/assets")) {
			t.Fatalf("cut at %d: got %d, %v, %s", cut, n, err, showFields(&r.Header))
		}
	}
}

func TestHeadsDoNotAllocate(t *testing.T) {
	var p HeadParser
	var request Request
	var response Response
	odd := "POST http://a HTTP/1.1\r\nHost: a\r\nConnection: x\r\nContent-Length: 1, 1\r\nExpect: 100-continue\r\n\r\n"
	for _, head := range []string{wrkRequest, browserRequest, odd, originResponse} {
		buf := []byte(head)
		allocs := testing.AllocsPerRun(10, func() {
			for _, size := range [...]int{len(buf), 3, len(buf) / 2, len(buf) - 1, len(buf)} {
				if head == originResponse {
					_, _ = p.Response(&response, buf[:size], testHeadLimit)
				} else {
					_, _ = p.Request(&request, buf[:size], testHeadLimit)
				}
			}
		})
		if allocs != 0 {
			t.Errorf("%.40q: %v allocations", head, allocs)
		}
	}
}

func BenchmarkHead(b *testing.B) {
	var p HeadParser
	var request Request
	var response Response
	parseRequest := func(buf []byte) (int, error) { return p.Request(&request, buf, testHeadLimit) }
	for _, bc := range []struct {
		name, head string
		parse      func([]byte) (int, error)
	}{
		{"wrk", wrkRequest, parseRequest},
		{"browser", browserRequest, parseRequest},
		{"response", originResponse, func(buf []byte) (int, error) { return p.Response(&response, buf, testHeadLimit) }},
	} {
		b.Run(bc.name, func(b *testing.B) {
			buf := []byte(bc.head)
			b.SetBytes(int64(len(buf)))
			b.ReportAllocs()
			for b.Loop() {
				if n, err := bc.parse(buf); n != len(buf) {
					b.Fatal(n, err)
				}
			}
		})
	}
}
