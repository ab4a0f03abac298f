package acl

import (
	"net/netip"
	"testing"

	"larder/httpparse"
)

const (
	sampleRequest = "POST /Shop/img/logo.png?id=42&tag=a&tag=b%20c+d;empty=&bare&bad=%zz HTTP/1.1\r\n" +
		"Host: www.example.com:8080\r\n" +
		"Accept: text/html, \"a,b\" ,image/png\r\n" +
		"X-Empty:\r\n" +
		"accept: */*\r\n" +
		"X-Forwarded-For: unknown, 203.0.113.7:4711, [2001:db8::1]:80\r\n" +
		"Cookie: sid=abc; theme = dark ; none=\r\n" +
		"Cookie: sid=def; n=17\r\n" +
		"User-Agent: Mozilla/5.0 (X11, Linux)\r\n" +
		"Content-Length: 9\r\n\r\n"
	sampleResponse = "HTTP/1.0 203 OK\r\nContent-Type: image/png\r\nContent-Length: 2048\r\nCache-Control: public, max-age=5\r\n" +
		"Set-Cookie: a=1; Path=/; Expires=Wed, 21 Oct 2026 07:28:00 GMT\r\nSet-Cookie: b=2\r\n\r\n"
)

// indexLoad answers with numbers that show which method was asked, and about what.
type indexLoad struct{}

func (indexLoad) UpstreamConns(upstream int) int64   { return 100 + int64(upstream) }
func (indexLoad) UpstreamRate(upstream int) int64    { return 200 + int64(upstream) }
func (indexLoad) UsableServers(upstream int) int64   { return 300 + int64(upstream) }
func (indexLoad) ServerUp(upstream, server int) bool { return upstream == 1 && server == 1 }
func (indexLoad) ListenerConns(listener int) int64   { return 400 + int64(listener) }
func (indexLoad) ListenerRate(listener int) int64    { return 500 + int64(listener) }
func (indexLoad) OwnListener() int                   { return 1 }
func (indexLoad) SourceConns(src netip.Addr) int64   { return int64(src.As16()[15]) }
func (indexLoad) SourceConnRate(netip.Addr) int64    { return 600 }
func (indexLoad) SourceRequestRate(netip.Addr) int64 { return 700 }
func (indexLoad) SourceBytesRate(netip.Addr) int64   { return 800 }

func newScope() *Scope {
	return &Scope{
		Upstreams: []Upstream{{"app", []string{"one", "twin"}}, {"images", []string{"twin", "two"}}},
		Listeners: []string{"", "web"},
		LookupEnv: func(name string) (string, bool) {
			value, set := map[string]string{"STAGE": "prod", "BLANK": "", "DIR": "/Shop"}[name]
			return value, set
		},
	}
}

func requestEnv(tb testing.TB, head string) *Env {
	tb.Helper()
	e := &Env{Request: new(httpparse.Request)}
	if n, err := new(httpparse.HeadParser).Request(e.Request, []byte(head), 1<<20); n == 0 || err != nil {
		tb.Fatalf("request %q: %d, %v", head, n, err)
	}
	return e
}

func targetEnv(tb testing.TB, target string) *Env {
	tb.Helper()
	return requestEnv(tb, "GET "+target+" HTTP/1.1\r\nHost: example.com\r\n\r\n")
}

func fullEnv(tb testing.TB) *Env {
	tb.Helper()
	e := requestEnv(tb, sampleRequest)
	e.Body, e.Hit, e.Load = []byte("q=Shoes\n1"), true, indexLoad{}
	e.Src, e.Dst = netip.MustParseAddr("10.1.2.3"), netip.MustParseAddrPort("[2001:db8::80]:8080")
	e.Response = new(httpparse.Response)
	if n, err := new(httpparse.HeadParser).Response(e.Response, []byte(sampleResponse), 1<<20); n == 0 || err != nil {
		tb.Fatalf("response: %d, %v", n, err)
	}
	return e
}

func mustCompile(tb testing.TB, s *Scope, text string) *Cond {
	tb.Helper()
	c, err := s.Compile(text)
	if err != nil {
		tb.Fatalf("%s: %v", text, err)
	}
	return c
}

// wantHolds checks conditions that are all true of e.
func wantHolds(t *testing.T, s *Scope, e *Env, conditions ...string) {
	t.Helper()
	for _, text := range conditions {
		if !mustCompile(t, s, text).Holds(e) {
			t.Errorf("%s does not hold for %s", text, e.Request.Target)
		}
		if len(e.scratch) != 0 {
			t.Fatalf("%s leaves %q on the scratch stack", text, e.scratch)
		}
	}
}
