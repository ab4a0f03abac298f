package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

const (
	postByBody    = "methods = [\"GET\", \"POST\"]\nkey = \"method.scheme.host.uri.body\""
	keyedBodySize = 64 << 10 // the most that goes into a key
)

func TestKeyComponents(t *testing.T) {
	t.Parallel()
	// Each request is a target and fields, separated by bars.
	for _, c := range []struct{ key, first, same, other string }{
		{"method.scheme.host.uri", "/a?x|Host: a.test", "/a?x|Host: A.TEST", "/a?x|Host: b.test"},
		{"uri", "/a?x|Host: a.test", "/a?x|Host: b.test", "/a?y|Host: a.test"},
		{"path", "/a?x", "/a?y", "/b?x"},
		{"path.delimiter", "/a?x", "/a?y", "/a"},
		{"query", "/a?x&y", "/b?x&y", "/a?y&x"},
		{"path.sorted_query", "/?a=1&b=2", "/?b=2&a=1", "/?a=2&b=1"},
		{"path.param_id", "/?id=1&utm=a", "/?uid=2&id=1", "/?uid=1&id=2"},
		{"path.header_X-Tier", "/|X-Tier: gold", "/|x-tier: gold|X-Other: 1", "/|X-Tier: tin"},
		{"path.header_X-Tier", "/|X-Tier: a", "/?x|X-Tier: a", "/|X-Tier: a|X-Tier: b"},
		{"path.cookie_user", "/|Cookie: user=ann; a=1", "/|Cookie: xuser=bob; user=ann", "/|Cookie: xuser=ann; user=bob"},
		// The other request differs only in where one component ends.
		{"header_A.header_B", "/|A: xy|B: z", "/|B: z|A: xy", "/|A: x|B: yz"},
		{"param_a.param_b", "/?a=1", "/?a=1&c=2", "/?b=1"},
		{"path.query", "/ab?c", "/ab?c", "/a?bc"},
	} {
		t.Run(c.key, func(t *testing.T) {
			_, p := startCache(t, numbered(hourFresh), fmt.Sprintf("key = %q", c.key))
			get := func(request string) *response {
				parts := strings.Split(request, "|")
				return p.get(parts[0], parts[1:]...)
			}
			get(c.first).wantBody("1")
			get(c.same).wantCache("hit").wantBody("1")
			get(c.other).wantCache("fwd=uri-miss").wantBody("2")
		})
	}
}

func TestSchemeFromATrustedProxyIsPartOfTheKey(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh), "[server]", `trusted_proxies = ["127.0.0.0/8"]`)
	p.wantKept(true, "/").wantBody("1")
	other := map[string]string{"http": "https", "https": "http"}[passScheme()]
	p.wantKept(true, "/", "X-Forwarded-Proto: "+other).wantBody("2")
}

func TestRoutesWithOneCacheKeyShareObjects(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered(hourFresh))
	route := func(name, cacheKey string) string {
		return fmt.Sprintf("[[route]]\nname = %q\nupstream = \"app\"\nhosts = [\"%s.test\"]\ncache_key = %q\n%s",
			name, name, cacheKey, namedRule(name))
	}
	p := start(t, route("a", "shop"), route("b", "shop"), route("c", "blog"), site(o.addr))
	p.get("/", "Host: a.test").wantBody("1")
	p.get("/", "Host: b.test").wantCache("hit").wantBody("1")
	p.get("/", "Host: c.test").wantBody("2")
	p.do(http.MethodPut, "/", "new", "Host: b.test")
	p.get("/", "Host: a.test").wantBody("4")
}

func TestPostIsCachedByItsBody(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(), postByBody, `ttl = "1h"`)
	p.do(http.MethodPost, "/", "q=a").wantCache("stored").wantBody("1")
	p.do(http.MethodPost, "/", "q=b").wantBody("2")
	p.do(http.MethodPost, "/", "q=a").wantCache("hit").wantBody("1")
	chunked := io.MultiReader(strings.NewReader("q="), strings.NewReader("b"))
	p.open(http.MethodPost, "/", chunked).finish().wantCache("hit").wantBody("2")
	p.do(http.MethodPost, "/", "").wantBody("3")
	p.get("/").wantBody("4")
}

func TestPostBodyAtTheLimitCountsToItsLastByte(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(), postByBody, `ttl = "1h"`)
	most := strings.Repeat("x", keyedBodySize-1)
	p.do(http.MethodPost, "/", most+"a").wantBody("1")
	p.do(http.MethodPost, "/", most+"a").wantCache("hit").wantBody("1")
	p.do(http.MethodPost, "/", most+"b").wantBody("2")
}

func TestPostPastTheLimitIsPassedOnWholeAndUncached(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, numbered(), postByBody, `ttl = "1h"`)
	for _, size := range []int64{keyedBodySize + 1, 5 * keyedBodySize} {
		body := pattern{1, size}
		sized, chunked := body.reader(), io.MultiReader(body.reader())
		for _, upload := range []io.Reader{sized, chunked} {
			p.open(http.MethodPost, "/", upload).finish().wantStatus(http.StatusOK).wantCache("fwd", "!stored")
			if got := o.last().body; string(got) != body.slice(0, size) {
				t.Errorf("the origin got %d bytes that are not the %d sent", len(got), size)
			}
		}
	}
	o.wantCount(4)
}

func TestCachedPostStillGetsItsContinue(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(), postByBody, `ttl = "1h"`)
	c := p.dial()
	for range 2 {
		c.send(rawHead("POST /", "Content-Length: 3", "Expect: 100-continue")).response().wantStatus(http.StatusContinue)
		c.send("q=a").response().wantStatus(http.StatusOK).wantBody("1")
	}
}
