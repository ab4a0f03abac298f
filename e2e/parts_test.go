package e2e

import (
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"
)

func TestOnlyMissingPartsAreFetchedWithNeighboursMerged(t *testing.T) {
	t.Parallel()
	body := pattern{1, 12*mediaPart + 100}
	o, p := startMedia(t, 16*mib, body.film())
	p.watch("/", body, span{3*mediaPart + 5, 3*mediaPart + 9}).wantCache("fwd=uri-miss", "stored")
	p.watch("/", body, span{7*mediaPart - 1, 7*mediaPart + 1}).wantCache("fwd=partial")
	p.awaitHit("/", body, partSpan(6, 8))
	p.watch("/", body, span{mediaPart + 1, 10 * mediaPart}).wantCache("fwd=partial")
	p.get("/").wantStatus(http.StatusOK).wantPattern(body)
	p.get("/").wantCache("hit").wantPattern(body)
	o.wantFetches(partSpan(3, 4), partSpan(6, 8), partSpan(1, 3), partSpan(4, 6), partSpan(8, 10),
		partSpan(0, 1), span{10 * mediaPart, body.size})
}

func TestRangesAroundEveryBoundaryOfAPartlyStoredObject(t *testing.T) {
	t.Parallel()
	body := pattern{1, 3 * mediaPart}
	_, p := startMedia(t, 32*mib, body.film())
	edges := []int64{0, 1, mediaPart - 1, mediaPart, mediaPart + 1, 2*mediaPart - 1, 2 * mediaPart, 2*mediaPart + 1, body.size - 1, body.size}
	for i, from := range edges {
		for _, to := range edges[i+1:] {
			s := span{from, to}
			p.watch("/"+s.String(), body, partSpan(1, 2))
			p.watch("/"+s.String(), body, s)
			p.awaitHit("/"+s.String(), body, s)
		}
	}
}

func TestSmallReadInAHugeObjectFetchesAtMostTwoParts(t *testing.T) {
	t.Parallel()
	const part = 256 * kib
	body, sent := pattern{1, 10 * gib}, new(tally)
	o, p := startCache(t, sent.counting(body.film()))
	middle := span{5*gib - 512, 5*gib + 512}
	p.watch("/", body, middle)
	p.awaitHit("/", body, middle)
	p.get("/", "Range: bytes=-1").wantRanges(body, span{body.size - 1, body.size})
	o.wantFetches(span{5*gib - part, 5*gib + part}, span{body.size - part, body.size})
	if sent.Load() != 3*part {
		t.Errorf("the origin sent %d bytes, want three parts", sent.Load())
	}
}

func TestObjectFarLargerThanItsZone(t *testing.T) {
	t.Parallel()
	body := pattern{1, 64 * mib}
	_, p := startMedia(t, 4*mib, body.film())
	p.open(http.MethodGet, "/", nil).wantPattern(body)
	p.watch("/", body, span{body.size - 100, body.size}).wantCache("hit")
	p.open(http.MethodGet, "/", nil, "Range: bytes=1-").wantRanges(body, span{1, body.size})
	p.wantMemoryWithin(4 * mib)
}

func TestReadAheadIsBoundedWhileTheClientStalls(t *testing.T) {
	t.Parallel()
	for name, fields := range map[string][]string{"whole": nil, "open": {"Range: bytes=0-"}, "closed": {rangeField(span{0, gib})}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			body, sent := pattern{1, 10 * gib}, new(tally)
			_, p := startMedia(t, 256*mib, sent.counting(body.film()))
			viewer := p.open(http.MethodGet, "/", nil, fields...).wantNext(body.slice(0, 100))
			// Nearly all of the allowance is for the kernel's buffers on two connections.
			if n := settled(t, sent.Load); n > 32*mib {
				t.Errorf("the origin sent %d MiB for a client that has read 100 bytes", n/mib)
			}
			viewer.Body.Close()
			if n := settled(t, sent.Load); n > 32*mib {
				t.Errorf("the origin sent %d MiB for a client that has left", n/mib)
			}
		})
	}
}

func TestConcurrentClientsSharePartFetches(t *testing.T) {
	t.Parallel()
	body, cold, partial := pattern{1, 4 * mib}, newGate(t), newGate(t)
	o, p := startMedia(t, 16*mib, byTurns(cold.holding(body.film()), partial.holding(body.film())))
	for i, g := range []*gate{cold, partial} {
		s := partSpan(int64(10*i), int64(10*i+2))
		viewers := p.crowd(20, "GET /", rangeField(s))
		g.open()
		for _, c := range viewers {
			c.response().wantRanges(body, s)
		}
	}
	o.wantFetches(partSpan(0, 2), partSpan(10, 12))
}

func TestPartsEvictedInMidResponseAreFetchedAgain(t *testing.T) {
	t.Parallel()
	body := pattern{1, 24 * mib}
	routes := http.NewServeMux()
	routes.Handle("/{$}", body.film())
	routes.HandleFunc("/", servePatterns)
	o, p := startMedia(t, 32*mib, routes.ServeHTTP)
	p.open(http.MethodGet, "/", nil, "Host: example.test").wantPattern(body)
	viewer := p.ask("GET /").responseHead(http.MethodGet).wantCache("hit").wantNext(body.slice(0, 100))
	p.churn(48*mib, mib)
	viewer.wantPattern(body)
	if last := o.last(); last.target != "/" || last.header.Get("Range") == "" {
		t.Errorf("the last fetch was for %s, want evicted parts of /", last.target)
	}
}

func TestFileChangesOrGoesBetweenParts(t *testing.T) {
	t.Parallel()
	old, changed, shorter := pattern{1, 8 * mediaPart}, pattern{2, 8 * mediaPart}, pattern{2, mediaPart}
	for name, c := range map[string]struct {
		origin http.HandlerFunc
		want   func(*response)
	}{
		"changed":        {changed.film(), func(r *response) { r.wantRanges(changed, partSpan(0, 4)) }},
		"without ranges": {ignoringRanges(changed.film()), func(r *response) { r.wantRanges(changed, partSpan(0, 4)) }},
		"no validator":   {changed.serve(hourFresh), func(r *response) { r.wantRanges(changed, partSpan(0, 4)) }},
		"shorter":        {shorter.film(), func(r *response) { r.wantRanges(shorter, partSpan(0, 1)) }},
		"same tag":       {shorter.serve(hourFresh, old.tag()), func(r *response) { r.wantRanges(shorter, partSpan(0, 1)) }},
		"gone":           {http.NotFound, func(r *response) { r.wantStatus(http.StatusNotFound) }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, p := startMedia(t, 16*mib, byTurns(old.film(), old.film(), c.origin))
			p.watch("/begun", old, partSpan(0, 2))
			p.watch("/unbegun", old, partSpan(2, 4))
			asked := rangeField(partSpan(0, 4))
			cut := p.open(http.MethodGet, "/begun", nil, asked).wantCut()
			if !strings.HasPrefix(old.slice(0, 2*mediaPart), cut.body) {
				t.Errorf("the %d bytes before the cut are not all of the old version", len(cut.body))
			}
			c.want(p.get("/begun", asked).wantCache("fwd=uri-miss"))
			c.want(p.get("/unbegun", asked))
		})
	}
}

func TestFailedPartFetchKeepsTheStoredParts(t *testing.T) {
	t.Parallel()
	body := pattern{1, mib}
	_, p := startMedia(t, 16*mib, byTurns(body.film(), replyStatus(http.StatusInternalServerError, "oops"), body.film()))
	p.watch("/", body, partSpan(0, 1))
	p.get("/", rangeField(partSpan(1, 2))).wantStatus(http.StatusBadGateway)
	p.watch("/", body, partSpan(0, 1)).wantCache("hit")
	p.watch("/", body, partSpan(0, 2))
}

func TestOneConditionalRequestRenewsAPartlyStoredObject(t *testing.T) {
	t.Parallel()
	body := pattern{1, 4 * mib}
	o, p := startMedia(t, 16*mib, body.film(), "client_refresh = true")
	stored := []span{partSpan(0, 1), partSpan(9, 11), partSpan(40, 41)}
	p.watch("/", body, stored...)
	before := o.count()
	p.get("/", rangeField(stored[1]), "Cache-Control: no-cache").wantCache("fwd-status=304").wantRanges(body, stored[1])
	o.wantHeader("If-None-Match", `"v1"`)
	p.watch("/", body, stored...).wantCache("hit")
	o.wantCount(before + 1)
}

func TestStalePartsAreRenewedOrReplacedTogether(t *testing.T) {
	t.Parallel()
	old := pattern{1, 4 * mib}
	for _, next := range []pattern{old, {2, old.size}} {
		o, p := startMedia(t, 16*mib, byTurns(old.serve("Cache-Control: max-age=60", pastAge, old.tag()), next.film()))
		p.watch("/", old, partSpan(0, 8))
		p.watch("/", next, partSpan(2, 3)).wantCache("fwd=stale")
		o.wantHeader("If-None-Match", `"v1"`)
		if r := p.watch("/", next, partSpan(0, 8)); r.hasCache("hit") != (next == old) {
			t.Errorf("version %d: Cache-Status is %q", next.seed, r.Header.Get("Cache-Status"))
		}
	}
}

func TestInvalidationTakesEveryPart(t *testing.T) {
	t.Parallel()
	old, changed := pattern{1, mib}, pattern{2, mib}
	// The tag stays, so only the removal can keep the old parts out.
	_, p := startMedia(t, 16*mib, byTurns(old.film(), reply("done"), changed.serve(hourFresh, old.tag())))
	p.watch("/", old, partSpan(0, 8))
	p.do(http.MethodPut, "/", "new")
	p.watch("/", changed, partSpan(2, 3))
	p.get("/").wantPattern(changed)
}

func TestViewersAtDifferentPlacesAllGetTheirBytes(t *testing.T) {
	t.Parallel()
	body := pattern{1, 8 * mib}
	_, p := startMedia(t, 2*mib, body.film())
	var viewers sync.WaitGroup
	failures := make([]error, 24)
	for i := range failures {
		viewers.Go(func() {
			s := span{int64(i) * 300_000, int64(i)*300_000 + mib}
			r, err := p.tryOpen(http.MethodGet, "/", nil, rangeField(s))
			if err == nil {
				err = r.checkRanges(body, s)
			}
			failures[i] = err
		})
	}
	viewers.Wait()
	noError(t, errors.Join(failures...))
}
