package e2e

import (
	"net/http"
	"testing"
	"time"
)

const writeThrough = `disk = "on"`

func TestWhatEachDiskSettingKeepsOverARestart(t *testing.T) {
	t.Parallel()
	objects := library(1, 20)
	for rule, want := range map[string]int{
		"": 20, writeThrough: 20, `disk = "sync"`: 20, `disk = "off"`: 0, "memory = false": 20, "memory = false\n" + writeThrough: 20,
	} {
		t.Run(rule, func(t *testing.T) {
			t.Parallel()
			s := newDiskSite(t, newOrigin(t, servePatterns))
			s.rule = rule
			p := s.start()
			p.wantHits(objects, 0)
			p.wantHits(objects, len(objects))
			p = s.restart(p)
			p.wantHits(objects, want)
			p.wantHits(objects, len(objects))
		})
	}
}

func TestMemoryFalseServesFromTheDiskAlone(t *testing.T) {
	t.Parallel()
	s, objects := newDiskSite(t, newOrigin(t, servePatterns)), []pattern{{1, 300}, {2, 3 * mediaPart}}
	s.rule = "memory = false\n" + writeThrough
	p := s.start()
	p.wantHits(objects, 0)
	p.wantHits(objects, 2)
	s.truncateData()
	p.wantHits(objects, 0)
}

func TestHotObjectsArePromotedToMemory(t *testing.T) {
	t.Parallel()
	s, objects := newDiskSite(t, newOrigin(t, servePatterns)), library(1, 10)
	p := s.start()
	p.getAll(objects)
	p = s.restart(p)
	p.wantHits(objects, 10)
	p.wantHits(objects, 10)
	s.truncateData()
	p.wantHits(objects, 10)
}

func TestWarmAfterAKill(t *testing.T) {
	t.Parallel()
	s, objects := newDiskSite(t, newOrigin(t, servePatterns)), library(1, 20)
	s.rule = writeThrough
	p := s.start()
	p.getAll(objects)
	settled(t, s.used)
	p.kill()
	s.start().wantHits(objects, len(objects))
}

func TestWriteThroughIsOnDiskWhenTheResponseEnds(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, servePatterns))
	s.rule = writeThrough
	p := s.start()
	for _, body := range library(1, 5)[1:] {
		p.getPattern(body)
		p.kill()
		p = s.start()
		p.getPattern(body).wantCache("hit")
	}
}

func TestDirOptionIsWarmAfterARestart(t *testing.T) {
	t.Parallel()
	o, dir := newOrigin(t, numbered(hourFresh)), t.TempDir()+"/made/here"
	for _, outcome := range []string{"stored", "hit"} {
		p := startLoaded(dir, func() *larder { return startFlags(t, "-upstream", "http://"+o.addr, "-dir", dir) })
		p.get("/", "Host: a.test").wantCache(outcome).wantBody("1")
		p.stop()
	}
}

func TestLifetimesRunOnOverARestart(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, numbered()))
	s.rule = "path = \"/idle/*\"\ninactive = \"3s\"\n" + namedRule("rest")
	p := s.start()
	for _, target := range []string{"/long", "/idle/left", "/idle/used"} {
		p.get(target, replying(hourFresh)...)
	}
	p.get("/short", replying("Cache-Control: max-age=2")...).wantCache("stored")
	stored := time.Now()
	// Time itself is the subject. The disk rounds inactive up by a quarter.
	useUntil := func(d time.Duration) {
		for ; time.Since(stored) < d; time.Sleep(100 * time.Millisecond) {
			p.get("/idle/used").wantBody("3")
		}
	}
	useUntil(4 * time.Second)
	p = s.restart(p)
	p.get("/idle/used").wantCache("hit")
	p.get("/idle/left").wantCache("fwd=uri-miss")
	p.get("/short").wantCache("fwd")
	if r := p.get("/long").wantCache("hit").wantBody("1"); r.Header.Get("Age") == "0" {
		t.Error("Age starts from zero after the restart")
	}
}

func TestRenewalSurvivesARestart(t *testing.T) {
	t.Parallel()
	body := pattern{1, mib}
	o := newOrigin(t, byTurns(body.serve("Cache-Control: max-age=60", pastAge, body.tag()), body.film()))
	s := newDiskSite(t, o)
	p := s.start()
	p.watch("/", body, partSpan(2, 6))
	p = s.restart(p)
	p.watch("/", body, partSpan(2, 3)).wantCache("fwd-status=304")
	s.restart(p).watch("/", body, partSpan(2, 6)).wantCache("hit")
	o.wantCount(2)
}

func TestVariantsAndInvalidationsSurviveARestart(t *testing.T) {
	t.Parallel()
	for _, rule := range []string{"", "memory = false"} {
		s := newDiskSite(t, newOrigin(t, numbered(hourFresh, "Vary: X-A")))
		s.rule = rule
		p := s.start()
		for _, target := range []string{"/kept", "/early", "/late"} {
			p.get(target, "X-A: 1")
			p.get(target, "X-A: 2")
		}
		p.do(http.MethodDelete, "/early", "")
		p = s.restart(p)
		p.do(http.MethodDelete, "/late", "")
		p.get("/kept", "X-A: 3").wantCache("fwd=vary-miss").wantBody("9")
		p = s.restart(p)
		for variant, want := range map[string]string{"1": "1", "2": "2", "3": "9"} {
			p.get("/kept", "X-A: "+variant).wantCache("hit").wantBody(want)
			p.get("/early", "X-A: "+variant).wantCache("fwd")
			p.get("/late", "X-A: "+variant).wantCache("fwd")
		}
	}
}

func TestCompressedRenditionsSurviveARestart(t *testing.T) {
	t.Parallel()
	text := hexText(200_000)
	o := newOrigin(t, reply(text, hourFresh, firstTag, "Content-Type: text/plain"))
	s := newDiskSite(t, o)
	s.route = compressBoth
	p := s.start()
	for _, coding := range bothCodings {
		p.awaitRendition("/", coding)
	}
	p = s.restart(p)
	for _, coding := range bothCodings {
		p.wantRendition("/", coding, text)
	}
	o.wantCount(1)
}

// awaitRendition asks until a compressed body is stored, which shows in its having a length.
func (p *larder) awaitRendition(target, coding string, fields ...string) {
	p.t.Helper()
	eventually(p.t, "the rendition is stored", func() bool {
		r := p.get(target, append(fields, "Accept-Encoding: "+coding)...)
		return r.hasCache("hit") && r.ContentLength > 0
	})
}

func (p *larder) wantRendition(target, coding, text string, fields ...string) {
	p.t.Helper()
	r := p.get(target, append(fields, "Accept-Encoding: "+coding)...).wantCache("hit").wantHeader("Content-Encoding", coding)
	if r.ContentLength < 0 {
		p.t.Errorf("%s is compressed with %s anew", target, coding)
	}
	r.decoded().finish().wantBody(text)
}

func TestDiskLimitHoldsUnderABurst(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, servePatterns))
	s.disk = 4 * mib
	p, done := s.start(), make(chan struct{})
	for client := range 4 {
		go func() {
			defer func() { done <- struct{}{} }()
			for _, body := range library(1000*client, 150) {
				if r, err := p.tryOpen(http.MethodGet, body.target(), nil); err != nil {
					t.Error(err)
				} else {
					r.wantPattern(body)
				}
			}
		}()
	}
	var peak int64
	for left := 4; left > 0; peak = max(peak, s.used()) {
		select {
		case <-done:
			left--
		case <-time.After(time.Millisecond):
		}
	}
	if peak > s.disk || peak < s.disk/2 {
		t.Errorf("the files reached %d bytes, want most of %d and no more", peak, s.disk)
	}
}

func TestHotObjectsOnDiskSurviveAScan(t *testing.T) {
	t.Parallel()
	s, hot := newDiskSite(t, newOrigin(t, servePatterns)), library(1, 20)
	s.disk, s.rule = 8*mib, "memory = false\n"+writeThrough
	p := s.start()
	p.getAll(hot)
	p.wantHits(hot, len(hot))
	scan := library(1000, 400)
	p.getAll(scan)
	p.wantHits(hot, len(hot))
	p.wantHits(scan[20:40], 0) // the very first may share a segment with hot ones, and stay with them
}

func TestPartSizeAndLimitChangeBetweenRuns(t *testing.T) {
	t.Parallel()
	body, objects := pattern{1, 4 * mib}, library(1, 10)
	routes := http.NewServeMux()
	routes.Handle("/film", body.film())
	routes.HandleFunc("/", servePatterns)
	s := newDiskSite(t, newOrigin(t, routes.ServeHTTP))
	p := s.start()
	p.getAll(objects)
	p.watch("/film", body, partSpan(3, 5))
	for i, part := range []int64{4 * mediaPart, mediaPart / 4} {
		s.part, s.disk = part, s.disk/2
		p = s.restart(p)
		p.wantHits(objects, len(objects))
		p.watch("/film", body, partSpan(3, 5)).wantCache("hit")
		p.watch("/film", body, partSpan(2, int64(7+i))).wantCache("fwd=partial")
		p.watch("/film", body, partSpan(2, int64(7+i))).wantCache("hit")
		more := library(100*(i+1), 5)
		p.getAll(more)
		objects = append(objects, more...)
	}
	p.get("/film").wantPattern(body)
	s.disk = 2 * mib
	p = s.restart(p)
	if used := s.used(); used > s.disk {
		t.Errorf("the files take %d bytes under a limit of %d", used, s.disk)
	}
	p.getAll(objects)
	p.get("/film").wantPattern(body)
}

func TestExpiredDataIsReclaimedUnasked(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, servePatterns))
	s.disk, s.rule = 16*mib, "ttl = \"2s\"\n"+writeThrough
	s.start().getAll(library(1, 50))
	full := s.used()
	eventually(t, "the files shrink", func() bool { return s.used() < full/2 })
}
