package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// target names a pattern for servePatterns.
func (b pattern) target() string { return fmt.Sprintf("/%d/%d", b.seed, b.size) }

// servePatterns answers with the cacheable pattern that the path names. The query "chunked" hides its length.
func servePatterns(w http.ResponseWriter, r *http.Request) {
	var body pattern
	_, err := fmt.Sscanf(r.URL.Path, "/%d/%d", &body.seed, &body.size)
	switch {
	case err != nil:
		http.NotFound(w, r)
	case r.URL.RawQuery == "chunked":
		serveChunked(body, "Cache-Control: max-age=600")(w, r)
	default:
		body.serve("Cache-Control: max-age=600")(w, r)
	}
}

func (p *larder) getPattern(body pattern) *response {
	p.t.Helper()
	return p.open("GET", body.target(), nil).wantPattern(body)
}

// churn passes total bytes of new objects through the cache. It asks for each twice, which earns them the
// same protection as anything that was there before.
func (p *larder) churn(total, each int64) {
	p.t.Helper()
	for i := range total / each {
		body := pattern{1000 + uint64(i), each}
		p.getPattern(body)
		p.getPattern(body)
	}
}

func TestObjectsOfEverySizeAroundAPartComeBackExactly(t *testing.T) {
	t.Parallel()
	const part = 64 * kib
	p := start(t, defaultZone(64*mib), `part_size = "64k"`, site(newOrigin(t, servePatterns).addr), autoRule)

	for _, outcome := range []string{"stored", "hit"} {
		for i, size := range []int64{0, 1, 12, part - 300, part - 1, part, part + 1, 2 * part, 2*part + 1, 40*part + 7} {
			body := pattern{uint64(i), size}
			p.getPattern(body).wantCache(outcome)
			p.get(body.target() + "?chunked").wantPattern(body).wantCache(outcome)
		}
	}
}

func TestObjectLargerThanTheZoneIsDelivered(t *testing.T) {
	t.Parallel()
	const zone = 8 * mib
	p := start(t, defaultZone(zone), site(newOrigin(t, servePatterns).addr), autoRule)
	huge, small := pattern{1, 3*zone + 5}, pattern{2, kib}

	for range 2 {
		p.getPattern(huge)
		p.open("GET", huge.target()+"?chunked", nil).wantPattern(huge)
	}
	p.getPattern(small).wantCache("stored")
	p.getPattern(small).wantCache("hit")
	p.wantMemoryWithin(zone)
}

func TestFullZoneEvictsAndKeepsCachingAsSizesChange(t *testing.T) {
	t.Parallel()
	const zone = 8 * mib
	p := start(t, defaultZone(zone), site(newOrigin(t, servePatterns).addr), autoRule)

	for _, size := range []int64{12 * kib, 500 * kib, 40 * kib} {
		for i := int64(0); i < 2*zone/size && !t.Failed(); i++ {
			p.getPattern(pattern{uint64(i), size}).wantCache("stored")
			p.getPattern(pattern{uint64(i), size}).wantCache("hit")
		}
		p.getPattern(pattern{0, size}).wantCache("fwd")
	}
	p.wantMemoryWithin(zone)
}

func TestOnePassScanDoesNotEvictTheHotSet(t *testing.T) {
	t.Parallel()
	const zone, size, hot = 16 * mib, 64 * kib, 20
	p := start(t, defaultZone(zone), site(newOrigin(t, servePatterns).addr), autoRule)

	for i := range uint64(3 * hot) {
		p.getPattern(pattern{i % hot, size})
	}
	for i := range uint64(3 * zone / size) {
		p.getPattern(pattern{hot + i, size})
	}
	for i := range uint64(hot) {
		p.getPattern(pattern{i, size}).wantCache("hit")
	}
}

func TestTrafficInOneZoneDoesNotEvictFromAnother(t *testing.T) {
	t.Parallel()
	p := start(t, defaultZone(8*mib), "[zone.quiet]", `memory = "8m"`,
		"[[route]]", `name = "quiet"`, `hosts = ["quiet.test"]`, `upstream = "app"`, `zone = "quiet"`,
		"[[route.rule]]", `name = "kept"`,
		site(newOrigin(t, servePatterns).addr), autoRule)
	body := pattern{1, 100 * kib}

	p.get(body.target(), "Host: quiet.test").wantCache("stored")
	p.getPattern(body).wantCache("stored")
	p.churn(24*mib, 100*kib)

	p.get(body.target(), "Host: quiet.test").wantCache("hit").wantPattern(body)
	p.getPattern(body).wantCache("fwd")
}

// A slowRead is a hit, far larger than the socket buffers, of which the client has read only the head.
type slowRead struct {
	*larder
	response *response
	body     pattern
}

const slowReadZone = 32 * mib

// withSlowRead runs a scenario on an object that has a validator, and on one that has none.
func withSlowRead(t *testing.T, scenario func(s slowRead)) {
	for _, field := range []string{"ETag", "X-No-Validator"} {
		t.Run(field, func(t *testing.T) {
			const size = 12 * mib
			var version atomic.Uint64
			o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
				switch {
				case r.URL.Path != "/object":
					servePatterns(w, r)
				case r.Method == http.MethodPut:
					version.Add(1)
				default:
					v := version.Load()
					pattern{v, size}.serve("Cache-Control: max-age=600", fmt.Sprintf(`%s: "v%d"`, field, v))(w, r)
				}
			})
			p := start(t, defaultZone(slowReadZone), site(o.addr), autoRule)
			body := pattern{0, size}
			p.open("GET", "/object", nil, "Host: example.test").wantCache("stored").wantPattern(body)
			scenario(slowRead{p, p.ask("GET /object").responseHead("GET").wantCache("hit"), body})
		})
	}
}

func (s slowRead) replace() {
	s.t.Helper()
	s.do("PUT", "/object", "", "Host: example.test").wantStatus(200)
	s.open("GET", "/object", nil, "Host: example.test").wantPattern(pattern{1, s.body.size})
}

func (s slowRead) evict() { s.churn(slowReadZone+8*mib, mib) }

func TestSlowReaderGetsItsObjectThoughItIsEvicted(t *testing.T) {
	t.Parallel()
	withSlowRead(t, func(s slowRead) {
		s.evict()
		s.response.wantPattern(s.body)
	})
}

func TestSlowReaderGetsItsObjectThoughItIsReplaced(t *testing.T) {
	t.Parallel()
	withSlowRead(t, func(s slowRead) {
		s.replace()
		s.response.wantPattern(s.body)
	})
}

// Once the old version is gone from both the origin and the cache, cutting the response is the honest end.
func TestSlowReaderNeverGetsAMixOfVersions(t *testing.T) {
	t.Parallel()
	withSlowRead(t, func(s slowRead) {
		s.replace()
		s.evict()
		if err := s.body.check(s.response.Body, 0); errors.Is(err, errWrongBytes) || isTimeout(err) {
			s.t.Error(err)
		}
	})
}

func TestConcurrentClientsGetTheirOwnBytesFromAnOverfullZone(t *testing.T) {
	t.Parallel()
	p := start(t, defaultZone(8*mib), site(newOrigin(t, servePatterns).addr), autoRule)

	var clients sync.WaitGroup
	for seed := range uint64(8) {
		clients.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for i := 0; i < 80 && !t.Failed(); i++ {
				key := random.Uint64N(120)
				body := pattern{key, 700<<(key%11) + int64(key)}
				r, err := p.tryOpen("GET", body.target()+strings.Repeat("?chunked", int(key%2)), nil)
				if err != nil {
					t.Error(err)
					return
				}
				r.wantPattern(body)
			}
		})
	}
	clients.Wait()
}
