package e2e

import (
	"io"
	"net/http"
	"strconv"
	"testing"
	"time"
)

func TestFillAbandonedByItsOnlyClientLeavesNoFragment(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	_, p := startCache(t, g.between("first ", "second", hourFresh))
	p.open(http.MethodGet, "/", nil).wantNext("first ").Body.Close()
	g.open()
	for range 2 {
		p.get("/").wantBody("first second")
	}
}

func TestFillGoesOnForAFollowerWhenTheLeaderHangsUp(t *testing.T) {
	t.Parallel()
	g, body := newGate(t), pattern{1, 2 << 20}
	o, p := startCache(t, g.between(body.slice(0, 100), body.slice(100, body.size), hourFresh))
	leader := p.open(http.MethodGet, "/", nil)
	follower := p.open(http.MethodGet, "/", nil).wantNext(body.slice(0, 100))
	leader.Body.Close()
	g.open()
	follower.wantPattern(body)
	p.get("/").wantPattern(body)
	o.wantCount(1)
}

func TestTruncatedFillCutsEveryReaderAndIsNotStored(t *testing.T) {
	t.Parallel()
	for name, fields := range map[string][]string{"sized": {hourFresh, "Content-Length: 100"}, "chunked": {hourFresh}} {
		t.Run(name, func(t *testing.T) {
			g := newGate(t)
			_, p := startCache(t, byTurns(func(w http.ResponseWriter, r *http.Request) {
				g.between("half", "", fields...)(w, r)
				dropConnection(w, r)
			}, reply("whole", hourFresh)))
			leader := p.open(http.MethodGet, "/", nil).wantNext("half")
			follower := p.open(http.MethodGet, "/", nil).wantNext("half")
			g.open()
			leader.wantCut()
			follower.wantCut()
			p.get("/").wantBody("whole")
		})
	}
}

func TestStalledLeaderDoesNotHoldUpFollowers(t *testing.T) {
	t.Parallel()
	body := pattern{1, 24 << 20} // more than the leader's socket buffers take
	o, p := startCache(t, body.serve(hourFresh))
	leader := p.open(http.MethodGet, "/", nil)
	p.open(http.MethodGet, "/", nil).wantPattern(body)
	leader.wantPattern(body)
	o.wantCount(1)
}

func TestFetchStopsOnceEveryClientHasLeft(t *testing.T) {
	t.Parallel()
	const size, piece = 60 << 20, 32 << 10
	g, ended := newGate(t), make(chan error, 1)
	_, p := startCache(t, byTurns(func(w http.ResponseWriter, r *http.Request) {
		g.between("x", "", hourFresh, "Content-Length: "+strconv.Itoa(size+1))(w, r)
		var err error
		for sent := 0; sent < size && err == nil; sent += piece {
			_, err = io.Copy(w, pattern{1, piece}.reader())
			time.Sleep(time.Millisecond)
		}
		ended <- err
	}, reply("again")))
	leader, follower := p.open(http.MethodGet, "/", nil), p.open(http.MethodGet, "/", nil)
	leader.Body.Close()
	follower.Body.Close()
	g.open()
	if receive(t, "the origin to stop sending", ended) == nil {
		t.Error("the whole download was fetched for nobody")
	}
}

func TestEventsPassThroughACachingRuleAtOnce(t *testing.T) {
	t.Parallel()
	for _, directive := range []string{"no-store", "no-cache", "max-age=3600"} {
		g := newGate(t)
		_, p := startCache(t, g.between("data: 1\n\n", "data: 2\n\n", "Content-Type: text/event-stream", "Cache-Control: "+directive), "etag = true")
		r := p.open(http.MethodGet, "/", nil).wantNext("data: 1\n\n")
		g.open()
		r.wantNext("data: 2\n\n").finish()
	}
}

func TestColdHeadLeavesTheBodyToALaterGet(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, reply("body", hourFresh))
	p.do(http.MethodHead, "/", "").wantHeader("Content-Length", "4")
	p.wantKept(true, "/").wantBody("body")
	p.do(http.MethodHead, "/", "").wantCache("hit").wantHeader("Content-Length", "4")
	p.do(http.MethodHead, "/", "", "Authorization: Signed HEAD").wantCache("fwd")
	if method := o.last().method; method != http.MethodHead {
		t.Errorf("the signed HEAD reached the origin as %s", method)
	}
}
