package e2e

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A studio is an origin whose titles change. X-Seed names the version, and so says what every byte must be.
type studio struct {
	tagged   bool
	versions [8]atomic.Uint64
}

var titleSizes = [8]int64{900, 30_000, mediaPart, 200_001, 5 * mediaPart, 700_000, 1_500_000, 3 * mib}

func titleOf(seed uint64) pattern {
	// Every other change keeps the size, so that only the validator can tell.
	return pattern{seed, titleSizes[seed%8] + int64(seed/16%2)}
}

func (s *studio) seed(title int) uint64 { return s.versions[title].Load()*8 + uint64(title) }

func (s *studio) serve(w http.ResponseWriter, r *http.Request) {
	title, _ := strconv.Atoi(r.URL.Path[1:]) // The scenario sends a number.
	if r.Method == http.MethodPut {
		s.versions[title].Add(1)
		return
	}
	body := titleOf(s.seed(title))
	fields := []string{hourFresh, fmt.Sprint("X-Seed: ", body.seed)}
	if s.tagged {
		fields = append(fields, body.tag())
	}
	if title == 5 {
		cappingRanges(150_000, body.serve(fields...))(w, r)
	} else {
		body.serve(fields...)(w, r)
	}
}

// randomSpans returns up to three spans that are apart and in any order, or none.
func randomSpans(random *rand.Rand, size int64) []span {
	count := []int64{0, 1, 1, 1, 1, 2, 3}[random.IntN(7)]
	var spans []span
	for _, i := range random.Perm(int(count)) {
		room := size/count - 150
		from := int64(i)*(size/count) + random.Int64N(room)
		length := 1 + random.Int64N(min(int64(i)*(size/count)+room-from, 100_000<<random.IntN(4)))
		spans = append(spans, span{from, from + length})
	}
	return spans
}

// view makes one random request. It returns errWrongBytes for what is never right, and other errors for a cut response.
func (s *studio) view(p *larder, random *rand.Rand, title int) error {
	spans, leaves := randomSpans(random, titleSizes[title]), random.IntN(6) == 0
	var fields []string
	if len(spans) > 0 {
		fields = []string{rangeField(spans...)}
	}
	r, err := p.tryOpen(http.MethodGet, "/"+strconv.Itoa(title), nil, fields...)
	if err != nil {
		return err
	}
	defer r.Body.Close()
	seed, err := strconv.ParseUint(r.Header.Get("X-Seed"), 10, 64)
	if err != nil || int(seed%8) != title {
		return fmt.Errorf("%w: %s has status %d and X-Seed %q", errWrongBytes, r.label, r.StatusCode, r.Header.Get("X-Seed"))
	}
	if leaves {
		r.Body = io.NopCloser(io.MultiReader(io.LimitReader(r.Body, random.Int64N(titleSizes[title])), leaver{}))
	}
	body := titleOf(seed)
	switch {
	case len(spans) == 0, len(spans) > 1 && r.StatusCode == http.StatusOK:
		err = body.check(r.Body, 0)
	case len(spans) > 1 && !s.tagged:
		if err = r.readRest(); err == nil {
			err = r.checkRanges(body, r.inSentOrder(spans)...)
		}
	case title == 5 && len(spans) == 1 && !r.hasCache("hit") && !r.hasCache("stored"):
		// What is not cached is the origin's own answer, cap and all.
		spans[0].to = min(spans[0].to, spans[0].from+r.ContentLength)
		fallthrough
	default:
		err = r.checkRanges(body, spans...)
	}
	if err == nil || errors.Is(err, errLeft) {
		return nil
	}
	return fmt.Errorf("%s %v (Cache-Status %q): %w", r.label, spans, r.Header.Get("Cache-Status"), err)
}

var errLeft = errors.New("the viewer has left")

type leaver struct{}

func (leaver) Read([]byte) (int, error) { return 0, errLeft }

// audience runs concurrent viewers. The odd titles change now and then. A response
// may be cut only if its title changes or killed is set, which also ends the run.
func (s *studio) audience(p *larder, seed uint64, requests int, killed *atomic.Bool) {
	var viewers sync.WaitGroup
	for viewer := range uint64(6) {
		viewers.Go(func() {
			random := rand.New(rand.NewPCG(seed, viewer))
			for i := 0; i < requests && !killed.Load() && !p.t.Failed(); i++ {
				title := random.IntN(len(titleSizes))
				changing := title%2 == 1
				if changing && random.IntN(8) == 0 {
					s.change(p, title, random.IntN(2) == 0)
				}
				err := s.view(p, random, title)
				if errors.Is(err, errWrongBytes) || isTimeout(err) || err != nil && (!changing || !s.tagged) && !killed.Load() {
					p.t.Errorf("seed %d, viewer %d, request %d: %v", seed, viewer, i, err)
				}
			}
		})
	}
	viewers.Wait()
}

// change makes a new version, either through the cache or behind its back.
func (s *studio) change(p *larder, title int, announced bool) {
	if !announced {
		s.versions[title].Add(1)
		return
	}
	_, _ = p.try(http.MethodPut, "/"+strconv.Itoa(title), "") // The server may have been killed.
}

func viewings(n int) int {
	if raceEnabled {
		return n / 5
	}
	return n
}

func TestRandomViewersGetOnlyRightBytes(t *testing.T) {
	t.Parallel()
	for i, tier := range []string{"memory", `disk = "sync"`, "memory = false\n" + writeThrough} {
		for _, tagged := range []bool{true, false} {
			t.Run(fmt.Sprint(tier, " tagged=", tagged), func(t *testing.T) {
				t.Parallel()
				s := &studio{tagged: tagged}
				o := newOrigin(t, s.serve)
				var p *larder
				if tier == "memory" {
					p = start(t, site(o.addr), autoRule, mediaZone(3*mib))
				} else {
					d := newDiskSite(t, o)
					d.memory, d.disk, d.rule = 2*mib, 4*mib, tier
					p = d.start()
				}
				s.audience(p, uint64(i), viewings(200), new(atomic.Bool))
			})
		}
	}
}

func TestKilledAtRandomMomentsUnderWrites(t *testing.T) {
	t.Parallel()
	for _, tagged := range []bool{true, false} {
		t.Run(fmt.Sprint("tagged=", tagged), func(t *testing.T) {
			t.Parallel()
			s, random := &studio{tagged: tagged}, rand.New(rand.NewPCG(7, 7))
			d := newDiskSite(t, newOrigin(t, s.serve))
			d.memory, d.disk = 4*mib, 8*mib
			hits := 0
			for round := range uint64(6) {
				// Writing starts while the index loads.
				p, killed, done := start(t, d.config()), new(atomic.Bool), make(chan struct{})
				go func() {
					defer close(done)
					s.audience(p, round, 100_000, killed)
				}()
				time.Sleep(time.Duration(20+random.IntN(200)) * time.Millisecond)
				killed.Store(true)
				p.kill()
				receive(t, "the viewers to leave", done)

				p = d.start()
				hits += s.checkAll(p)
				p.kill()
			}
			if hits == 0 {
				t.Error("nothing was ever served from the disk")
			}
		})
	}
}

// checkAll reads every title whole, and returns the number of hits. An old version that lacks a part is cut, once.
func (s *studio) checkAll(p *larder) (hits int) {
	p.t.Helper()
	for title := range titleSizes {
		for attempt := range 2 {
			r := p.open(http.MethodGet, "/"+strconv.Itoa(title), nil).wantStatus(http.StatusOK)
			seed, _ := strconv.ParseUint(r.Header.Get("X-Seed"), 10, 64) // Without it, the bytes are wrong.
			err := titleOf(seed).check(r.Body, 0)
			r.Body.Close()
			if errors.Is(err, errWrongBytes) || err != nil && attempt > 0 {
				p.t.Errorf("%s (Cache-Status %q): %v", r.label, r.Header.Get("Cache-Status"), err)
			}
			if attempt == 0 && r.hasCache("hit") {
				hits++
			}
		}
	}
	return hits
}
