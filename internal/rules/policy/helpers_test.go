package policy

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"larder/httpparse"
)

// t0 is when every response in these tests is received.
const t0 int64 = 1_800_000_000_000

var (
	auto    = Options{Auto: true, Heuristic: time.Hour}
	fixed   = Options{TTL: time.Minute}
	forced  = Options{TTL: time.Minute, Force: true}
	refresh = Options{Auto: true, ClientRefresh: true}
)

var relativeDate = regexp.MustCompile(`@-?\d+`)

// block turns "A: 1|B: @-5" into header lines, where @N is the date N seconds after t0.
func block(fields string) string {
	if fields == "" {
		return ""
	}
	return relativeDate.ReplaceAllStringFunc(strings.ReplaceAll(fields, "|", "\r\n"), func(at string) string {
		offset, _ := strconv.ParseInt(at[1:], 10, 64)
		return string(httpparse.AppendDate(nil, t0/second+offset))
	}) + "\r\n"
}

func request(t testing.TB, methodAndTarget, fields string) *httpparse.Request {
	t.Helper()
	var req httpparse.Request
	head := methodAndTarget + " HTTP/1.1\r\nHost: example.com\r\n" + block(fields) + "\r\n"
	if n, err := new(httpparse.HeadParser).Request(&req, []byte(head), 1<<16); n == 0 {
		t.Fatalf("request %q: %v", head, err)
	}
	return &req
}

func get(t testing.TB, fields string) *httpparse.Request {
	t.Helper()
	return request(t, "GET /", fields)
}

func response(t testing.TB, status int, fields string) *httpparse.Response {
	t.Helper()
	var resp httpparse.Response
	head := "HTTP/1.1 " + strconv.Itoa(status) + " X\r\n" + block(fields) + "\r\n"
	if n, err := new(httpparse.HeadParser).Response(&resp, []byte(head), 1<<16); n == 0 {
		t.Fatalf("response %q: %v", head, err)
	}
	return &resp
}

func header(t testing.TB, fields string) *httpparse.Header {
	t.Helper()
	return &response(t, 200, fields).Header
}

// store returns the Freshness of a 200 that has to be storable.
func store(t testing.TB, o *Options, fields string) Freshness {
	t.Helper()
	f, reason := Judge(o, get(t, ""), response(t, 200, fields), t0, t0)
	if reason != Storable {
		t.Fatalf("%q is not stored: %v", fields, reason)
	}
	return f
}

func askOf(t testing.TB, o *Options, fields string) *Ask {
	t.Helper()
	var ask Ask
	ask.Read(o, get(t, fields))
	return &ask
}
