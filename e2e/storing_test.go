package e2e

import (
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// wantAbout checks a number of seconds that may have moved by as long as a scenario can be held up.
func wantAbout(t *testing.T, what, text string, want int) {
	t.Helper()
	slack := int(patience.Seconds())
	if got, err := strconv.Atoi(text); err != nil || got < want-slack || got > want+slack {
		t.Errorf("%s is %q, want about %d", what, text, want)
	}
}

// wantLifetimeLeft checks the ttl parameter of a hit.
func (r *response) wantLifetimeLeft(seconds int) *response {
	r.t.Helper()
	_, ttl, _ := strings.Cut(r.Header.Get("Cache-Status"), "ttl=")
	ttl, _, _ = strings.Cut(ttl, ";")
	wantAbout(r.t, "the ttl in Cache-Status", ttl, seconds)
	return r.wantCache("hit")
}

func TestSecondRequestIsAnsweredFromTheCache(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("hello", "Cache-Control: max-age=600", "Content-Type: text/x-test", "X-Two: 1", "X-Two: 2"))
	p := start(t, site(o.addr), autoRule)

	p.get("/").wantBody("hello").wantHeader("Cache-Status", "larder; fwd=uri-miss; stored")
	for range 4 {
		// Each new connection may be on another loop.
		p.client.CloseIdleConnections()
		p.get("/").wantStatus(200).wantBody("hello").wantCache("hit", "!fwd").
			wantHeader("Content-Type", "text/x-test").wantHeader("X-Two", "1", "2")
	}
	p.do("HEAD", "/", "").wantCache("hit").wantHeader("Content-Length", "5")
	o.wantCount(1)
}

func TestHostPathAndQueryEachMakeAnotherObject(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, echoRequest).addr), autoRule)

	for _, outcome := range []string{"fwd=uri-miss", "hit"} {
		for _, host := range []string{"Host: a.test", "Host: b.test"} {
			for _, target := range []string{"/cached/a", "/cached/A", "/cached/a?x=1", "/cached/a?x=2"} {
				p.get(target, host).wantCache(outcome).wantBody("GET " + target)
			}
		}
	}
}

func TestLifetimeComesFromTheStrongestSource(t *testing.T) {
	t.Parallel()
	expires := "Expires: " + time.Now().Add(time.Hour).UTC().Format(http.TimeFormat)
	for name, c := range map[string]struct {
		rule   string
		fields []string
		want   int
	}{
		"Expires":                  {"", []string{expires}, 3600},
		"max-age over Expires":     {"", []string{expires, "Cache-Control: max-age=600"}, 600},
		"s-maxage over max-age":    {"", []string{"Cache-Control: max-age=0, s-maxage=900"}, 900},
		"fixed ttl over max-age":   {`ttl = "5m"`, []string{"Cache-Control: max-age=9000"}, 300},
		"fixed ttl with no fields": {"ttl = 120", nil, 120},
	} {
		t.Run(name, func(t *testing.T) {
			p := start(t, site(newOrigin(t, reply("ok", c.fields...)).addr), autoRule, c.rule)

			p.get("/").wantCache("stored")
			p.get("/").wantLifetimeLeft(c.want).wantBody("ok")
		})
	}
}

func TestExpiredObjectIsFetchedAgain(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ rule, field string }{
		"max-age":   {"", "Cache-Control: max-age=2"},
		"s-maxage":  {"", "Cache-Control: max-age=600, s-maxage=2"},
		"fixed ttl": {"ttl = 2", "Cache-Control: max-age=600"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var version atomic.Int64
			o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
				reply(strconv.FormatInt(version.Add(1), 10), c.field)(w, r)
			})
			p := start(t, site(o.addr), autoRule, c.rule)

			p.get("/").wantBody("1")
			eventually(t, "the object expires", func() bool { return p.get("/").body == "2" })
		})
	}
}

func TestAgeStartsFromTheOriginsAndGrows(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, reply("ok", "Cache-Control: max-age=900", "Age: 300")).addr), autoRule)
	age := func() string { return strings.Join(p.get("/").wantCache("hit").Header.Values("Age"), ",") }

	p.get("/").wantCache("stored")
	p.get("/").wantLifetimeLeft(600)
	first := age()
	wantAbout(t, "Age", first, 300)
	eventually(t, "Age grows", func() bool { return age() > first })
}

func TestPersonalResponsesAreNotSharedWhateverTheTTL(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ request, response []string }{
		"private":       {nil, []string{"Cache-Control: private"}},
		"no-store":      {nil, []string{"Cache-Control: no-store"}},
		"Set-Cookie":    {nil, []string{"Set-Cookie: session=1"}},
		"Authorization": {[]string{"Authorization: Basic eDp5"}, nil},
		"Vary on all":   {nil, []string{"Vary: *"}},
	} {
		t.Run(name, func(t *testing.T) {
			for _, ttl := range []string{`ttl = "auto"`, `ttl = "1h"`} {
				o := newOrigin(t, reply("mine", append(c.response, "Cache-Control: max-age=600")...))
				p := start(t, site(o.addr), autoRule, ttl)

				p.get("/", c.request...).wantBody("mine").wantCache("fwd", "!stored")
				p.get("/").wantCache("fwd")
				o.wantCount(2)
			}
		})
	}
}

func TestResponsesThatAreNotFreshAreNotReused(t *testing.T) {
	t.Parallel()
	for name, handler := range map[string]http.HandlerFunc{
		"no lifetime":        reply("ok"),
		"max-age=0":          reply("ok", "Cache-Control: max-age=0"),
		"no-cache":           reply("ok", "Cache-Control: no-cache, max-age=600"),
		"Expires has passed": reply("ok", "Expires: Thu, 01 Jan 1998 00:00:00 GMT"),
		"Expires is no date": reply("ok", "Expires: 0"),
		"older than max-age": reply("ok", "Cache-Control: max-age=600", "Age: 601"),
		"server error":       replyStatus(500, "ok"),
	} {
		t.Run(name, func(t *testing.T) {
			o := newOrigin(t, handler)
			p := start(t, site(o.addr), autoRule)

			p.get("/").wantBody("ok")
			p.get("/").wantBody("ok").wantCache("fwd")
			o.wantCount(2)
		})
	}
}

func TestVaryingResponseIsNotGivenToAnotherKindOfClient(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		reply(r.Header.Get("X-Tenant"), "Cache-Control: max-age=600", "Vary: X-Tenant")(w, r)
	})
	p := start(t, site(o.addr), autoRule, `ttl = "1h"`)

	for range 2 {
		p.get("/", "X-Tenant: a").wantBody("a")
		p.get("/", "X-Tenant: b").wantBody("b")
		p.get("/").wantBody("")
	}
}

func TestRouteWithoutRulesCachesNothing(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok", "Cache-Control: max-age=600"))
	p := start(t, site(o.addr))

	p.get("/").wantHeader("Cache-Status")
	p.get("/").wantHeader("Cache-Status").wantHeader("Age")
	o.wantCount(2)
}

func TestFirstRuleWhosePathMatchesDecides(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, reply("ok")).addr),
		"[[route.rule]]", `name = "static"`, `if = "{ path_beg /static/ }"`, `ttl = "1h"`,
		"[[route.rule]]", `name = "styles"`, `if = "{ path_end .css }"`, `ttl = "5m"`)

	for target, ttl := range map[string]int{"/static/a.css": 3600, "/b.css": 300} {
		p.get(target).wantCache("stored")
		p.get(target).wantLifetimeLeft(ttl)
	}
	p.get("/page").wantCache("fwd=bypass", "!stored")
	p.get("/page").wantCache("fwd=bypass")
}

func TestTruncatedBodyIsCutAndNotServedAgain(t *testing.T) {
	t.Parallel()
	const chunked = "Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n"
	for name, fault := range map[string]struct {
		sent string
		end  func(*wire)
	}{
		"short of its length": {"Content-Length: 10\r\n\r\nhalf", func(*wire) {}},
		"no last chunk":       {chunked, func(*wire) {}},
		"broken chunk":        {chunked, func(c *wire) { c.send("zz\r\n0\r\n\r\n") }},
		"no length and reset": {"\r\nhalf", func(c *wire) { _ = c.Conn.(*net.TCPConn).SetLinger(0) }},
	} {
		t.Run(name, func(t *testing.T) {
			halfSeen := newGate(t)
			o := newRawOrigin(t, func(c *wire) {
				if c.request(); c.origin.count() > 1 {
					c.send("HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nwhole")
					return
				}
				c.send("HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\n", fault.sent)
				halfSeen.wait()
				fault.end(c)
			})
			p := start(t, site(o.addr), autoRule)

			r := p.open("GET", "/", nil).wantNext("half")
			halfSeen.open()
			r.wantCut()
			p.get("/").wantBody("whole")
		})
	}
}

func TestResponseStreamsWhileItIsStored(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ first, rest string }{
		"sized":   {"Content-Length: 9\r\n\r\nfirst", "rest"},
		"chunked": {"Transfer-Encoding: chunked\r\n\r\n5\r\nfirst\r\n", "4\r\nrest\r\n0\r\n\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			firstSeen := newGate(t)
			o := newRawOrigin(t, func(w *wire) {
				rawReply("HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\n" + c.first)(w)
				firstSeen.wait()
				w.send(c.rest)
			})
			p := start(t, site(o.addr), autoRule)

			r := p.open("GET", "/", nil).wantCache("stored").wantNext("first")
			firstSeen.open()
			r.finish().wantBody("firstrest")
			p.get("/").wantCache("hit").wantBody("firstrest")
		})
	}
}
