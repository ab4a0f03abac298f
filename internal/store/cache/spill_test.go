package cache

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"

	"larder/cachecore"
	"larder/internal/store/zone"
	"larder/netpoll"
)

const (
	passZone = 1 << 20
	passPart = 16 << 10
)

// A pass is one body, larger than its zone, on its way through a fill. Its readers are on two loops, whose clocks stand still.
type pass struct {
	t       *testing.T
	cache   *Cache
	loops   [2]*netpoll.Loop
	now     time.Time
	body    []byte
	fill    *Fill
	source  *pacedSource
	readers []*pacedReader
}

// A pacedSource has the body as far as the test has let it.
type pacedSource struct {
	body          []byte
	sent, allowed int
}

func (s *pacedSource) Peek() ([]byte, error) {
	if s.sent == len(s.body) {
		return nil, io.EOF
	}
	return s.body[s.sent:min(s.allowed, len(s.body))], nil
}

func (s *pacedSource) Discard(n int) { s.sent += n }
func (*pacedSource) Trailer() []byte { return nil }
func (*pacedSource) Close()          {}

// A pacedReader reads as far as the test has let it, and only when its task is woken.
type pacedReader struct {
	search        Search
	object        Object
	reader        Reader
	task          *netpoll.Task
	want          []byte
	read, allowed int
	err           error // why it has ended
}

var errLeft = errors.New("the reader has left")

func (r *pacedReader) Run() {
	for r.err == nil && r.read < r.allowed {
		p, err := r.reader.Peek()
		switch p = p[:min(len(p), r.allowed-r.read)]; {
		case err != nil:
			r.end(err)
		case len(p) == 0:
			return
		case !bytes.HasPrefix(r.want[r.read:], p):
			r.end(errors.New("the bytes are wrong"))
		default:
			r.reader.Discard(len(p))
			r.read += len(p)
		}
	}
}

func (r *pacedReader) Abort() { r.end(errors.New("the reader has panicked")) }

func (r *pacedReader) end(why error) {
	if r.err == nil {
		r.err = why
		r.reader.Close(false)
		r.object.Release()
		r.search.End()
	}
}

func (r *pacedReader) allow(n int) {
	r.task.Loop().Call(func() {
		r.allowed += n
		r.Run()
	})
}

func (r *pacedReader) state() (read int, err error) {
	r.task.Loop().Call(func() { read, err = r.read, r.err })
	return read, err
}

// newPass begins the fill with its first reader. size is that of the body as announced, or negative.
func newPass(t *testing.T, body []byte, size int64) *pass {
	z, err := zone.Open(zone.Options{Memory: passZone, PartSize: passPart})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { z.Close() })
	p := &pass{t: t, cache: New(z, false), now: time.Now(), body: body, source: &pacedSource{body: body}}
	for i := range p.loops {
		if p.loops[i], err = netpoll.NewLoop(slog.New(slog.NewTextHandler(t.Output(), nil))); err != nil {
			t.Fatal(err)
		}
		ended := make(chan error)
		go func() { ended <- p.loops[i].Run() }()
		t.Cleanup(func() {
			p.loops[i].Stop()
			if err := <-ended; err != nil {
				t.Error(err)
			}
		})
	}
	p.advance(0)
	p.add(0, func(r *pacedReader) bool {
		r.search.Join(nil, true)
		terms := Terms{Place: zone.Place{Memory: true}, Expires: cachecore.Never, PartsExpire: cachecore.Never}
		p.fill, _ = r.search.Store(&r.object, &Response{Object: Object{Status: 200, Size: size}, Terms: terms, End: size})
		p.fill.Start(p.source)
		return true
	})
	t.Cleanup(p.audit)
	return p
}

// add returns nil if the reader has come too late to have the body from its start.
func (p *pass) add(loop int, find func(*pacedReader) bool) *pacedReader {
	r, possible := &pacedReader{want: p.body}, false
	p.loops[loop].Call(func() {
		r.task, r.search.Key = p.loops[loop].NewTask(r), []byte("key")
		r.search.Begin(p.cache, nil, r.task, zone.Place{Memory: true})
		if find(r) {
			r.reader.Open(&r.search, &r.object, nil)
			r.search.Leave()
			possible, _ = r.reader.Secure(0, -1)
			r.reader.Select(0, r.object.Size, math.MaxInt64, false)
		}
		if !possible {
			r.end(errLeft)
		}
	})
	if !possible {
		return nil
	}
	p.readers = append(p.readers, r)
	return r
}

func (p *pass) join(loop int) *pacedReader {
	return p.add(loop, func(r *pacedReader) bool { return r.search.Join(&r.object, true) == Streamer })
}

func (p *pass) send(n int) {
	p.loops[0].Call(func() {
		p.source.allowed += n
		p.loops[0].Wake(p.fill.task)
	})
}

func (p *pass) advance(d time.Duration) {
	p.now = p.now.Add(d)
	for _, l := range p.loops {
		l.Call(func() { l.SetTime(p.now) })
	}
}

func (p *pass) await(what string, done func() bool) {
	p.t.Helper()
	for limit := time.Now().Add(20 * time.Second); !done(); runtime.Gosched() {
		if time.Now().After(limit) {
			p.t.Fatal("waited in vain for", what)
		}
	}
}

func (p *pass) awaitRead(r *pacedReader, n int) {
	p.t.Helper()
	p.await(fmt.Sprint("a reader to have ", n, " bytes"), func() bool {
		read, err := r.state()
		if err != nil && !errors.Is(err, io.EOF) {
			p.t.Fatalf("after %d bytes: %v", read, err)
		}
		return read >= n
	})
}

// finish lets a reader go as far as it can.
func (p *pass) finish(r *pacedReader) (read int, err error) {
	p.t.Helper()
	r.allow(len(p.body) + 1)
	p.await("a reader's end", func() bool {
		read, err = r.state()
		return err != nil
	})
	return read, err
}

func (p *pass) expectWhole(r *pacedReader) {
	p.t.Helper()
	if read, err := p.finish(r); read != len(p.body) || !errors.Is(err, io.EOF) {
		p.t.Fatalf("a reader has %d of %d bytes: %v", read, len(p.body), err)
	}
}

func (p *pass) audit() {
	for _, r := range p.readers {
		r.task.Loop().Call(func() { r.end(errLeft) })
	}
	p.await("the cache to be idle", func() bool { return p.cache.Audit() == Audit{} && p.cache.spills.bytes.Used() == 0 })
}

func noise(seed uint64, size int) []byte {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(body) // it cannot fail
	return body
}

// The seed settles what the test does. How the loops and the spill's goroutines take turns is left to chance.
func TestReadersOfAnySpeedAllGetABodyThatPassesOnce(t *testing.T) {
	for seed := range uint64(24) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			body := noise(seed, 2*passZone+random.IntN(2*passZone))
			p := newPass(t, body, []int64{-1, int64(len(body))}[seed%2])
			quick, slow := p.readers[0], p.join(1) // these two stay, and are sure to need the spill
			speeds := map[*pacedReader]int{quick: 256 << 10, slow: 2 << 10}
			for range 300 {
				switch r := p.readers[random.IntN(len(p.readers))]; random.IntN(12) {
				case 0, 1:
					if r = p.join(random.IntN(2)); r != nil {
						speeds[r] = 1 << random.IntN(20)
					}
				case 2:
					if r != quick && r != slow {
						r.task.Loop().Call(func() { r.end(errLeft) })
					}
				case 3, 4, 5:
					p.send(random.IntN(1 << (10 + random.IntN(9))))
				default:
					r.allow(1 + random.IntN(speeds[r]))
				}
			}
			p.send(len(body))
			if p.expectWhole(quick); p.cache.spills.files.Used() != 1 {
				t.Error("nothing has been spilled")
			}
			for _, r := range slices.Backward(p.readers) {
				if _, err := r.state(); !errors.Is(err, errLeft) {
					p.expectWhole(r)
				}
			}
		})
	}
}

func TestASpillIsChargedOnlyForTheDistanceBetweenItsReaders(t *testing.T) {
	const distance = passZone
	p := newPass(t, noise(1, 12*distance), -1)
	p.cache.spills.bytes.SetLimit(3 * distance)
	quick, slow := p.readers[0], p.join(1)
	p.send(len(p.body))
	for at := distance; at < len(p.body); at += distance {
		quick.allow(distance)
		p.awaitRead(quick, at)
		if at > distance {
			slow.allow(distance)
			p.awaitRead(slow, at-distance)
		}
	}
	p.expectWhole(quick)
	p.expectWhole(slow)
}

func TestPastTheSpillLimitsTheSlowReaderIsCut(t *testing.T) {
	for name, c := range map[string]struct {
		limit func(*testing.T, *spillLimits)
		cause error
	}{
		"bytes":   {func(_ *testing.T, l *spillLimits) { l.bytes.SetLimit(passZone) }, errSpillFull},
		"files":   {func(_ *testing.T, l *spillLimits) { l.files.SetLimit(0) }, errSpillFull},
		"no file": {func(t *testing.T, l *spillLimits) { l.dirs = []string{filepath.Join(t.TempDir(), "missing")} }, os.ErrNotExist},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPass(t, noise(1, 4*passZone), -1)
			c.limit(t, &p.cache.spills)
			quick, slow := p.readers[0], p.join(1)
			quick.allow(len(p.body))
			slow.allow(100)
			p.send(len(p.body))
			p.await("the fill to be held up", p.heldUp)

			p.advance(laggardWait - time.Millisecond)
			if !p.heldUp() || p.isCut(slow) {
				t.Fatal("the slow reader has not been waited for")
			}
			p.advance(time.Millisecond)
			p.await("the cut", func() bool { return p.isCut(slow) })
			p.advance(time.Millisecond)
			p.expectWhole(quick)
			if read, err := p.finish(slow); !errors.Is(err, c.cause) || read == len(p.body) {
				t.Errorf("the slow reader has %d bytes and %v, want %v", read, err, c.cause)
			}
		})
	}
}

// heldUp reports whether the fill has a full window and can spill nothing more, although its first reader has read all.
func (p *pass) heldUp() (held bool) {
	p.loops[0].Call(func() {
		f := p.fill
		before := f.received
		f.Run()
		f.mu.Lock()
		defer f.mu.Unlock()
		held = f.paused && f.received == before && p.readers[0].read == int(before) &&
			(f.spill == nil || !f.spill.writing) && f.received-f.base >= heapWindow
	})
	return held
}

func (p *pass) isCut(r *pacedReader) (cut bool) {
	r.task.Loop().Call(func() {
		p.fill.mu.Lock()
		defer p.fill.mu.Unlock()
		cut = r.reader.cursor.err != nil || r.err != nil
	})
	return cut
}

func TestASlowReaderAloneIsNeitherSpilledForNorCut(t *testing.T) {
	p := newPass(t, noise(1, 3*passZone), -1)
	p.cache.spills.files.SetLimit(0)
	p.send(len(p.body))
	for at := passZone / 4; at < len(p.body); at += passZone / 4 {
		p.readers[0].allow(passZone / 4)
		p.awaitRead(p.readers[0], at)
		p.advance(10 * laggardWait)
	}
	p.expectWhole(p.readers[0])
}
