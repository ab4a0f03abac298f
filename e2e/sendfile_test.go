package e2e

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// sentFromFiles returns how many bytes the server has passed to sendfile during do. The kernel counts those
// as both read and written, which it does for no other way of sending.
func (p *larder) sentFromFiles(do func()) int64 {
	p.t.Helper()
	count := func(name string) int64 { return p.procNumber("io", name, 0) }
	read, written := settled(p.t, func() int64 { return count("rchar:") }), count("wchar:")
	do()
	return min(settled(p.t, func() int64 { return count("rchar:") })-read, count("wchar:")-written)
}

// heat asks for a body until half of it comes from files. A part may find no room to move, or wait long for its turn.
func (p *larder) heat(body pattern) {
	p.t.Helper()
	eventually(p.t, body.target()+" is sent without a copy", func() bool {
		before := p.procNumber("io", "rchar:", 0)
		for range 8 {
			p.getPattern(body)
		}
		return p.procNumber("io", "rchar:", 0)-before >= 4*body.size
	})
}

// memoryFile returns what the zones' memory files take, be that mapped or not.
func (p *larder) memoryFile() (size int64) {
	entries, err := os.ReadDir(p.procPath("fd"))
	noError(p.t, err)
	for _, entry := range entries {
		path := p.procPath("fd/" + entry.Name())
		var stat unix.Stat_t
		if target, _ := os.Readlink(path); strings.HasPrefix(target, "/memfd:") && unix.Stat(path, &stat) == nil {
			size += stat.Blocks * 512
		}
	}
	return size
}

func serveFilms(w http.ResponseWriter, r *http.Request) {
	var body pattern
	if _, err := fmt.Sscanf(r.URL.Path, "/%d/%d", &body.seed, &body.size); err == nil && r.Method == http.MethodGet {
		body.film()(w, r)
	}
}

func newFilmSite(t *testing.T, rule string) *diskSite {
	s := newDiskSite(t, newOrigin(t, serveFilms))
	s.part, s.disk, s.rule = 256*kib, 256*mib, rule+"\n"+writeThrough
	return s
}

// dropPageCache makes the next read of the zone's data come from the device.
func (s *diskSite) dropPageCache() {
	for _, path := range s.files(".data") {
		f, err := os.Open(path)
		noError(s.t, err)
		noError(s.t, f.Sync())
		noError(s.t, unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
		noError(s.t, f.Close())
	}
}

// wantFromFiles checks a whole body and a range of it, and that neither was copied.
func (p *larder) wantFromFiles(film pattern) {
	p.t.Helper()
	s := span{100*kib + 1, film.size - 50*kib}
	// A part of the disk is read again whenever the trust in it runs out.
	eventually(p.t, "the film and a range of it are sent from files", func() bool {
		return p.sentFromFiles(func() {
			p.getPattern(film).wantCache("hit")
			p.watch(film.target(), film, s).wantCache("hit")
		}) >= film.size+s.to-s.from
	})
}

func TestAHotBodyInMemoryIsSentWithoutACopy(t *testing.T) {
	t.Parallel()
	film := pattern{1, mib + 100*kib + 7}
	log := newAccessLog(t)
	_, p := startCache(t, serveFilms, defaultZone(32*mib), log.in("json"))
	p.getPattern(film)
	if sent := p.sentFromFiles(func() { p.getPattern(film) }); sent > 64*kib {
		t.Errorf("%d bytes of a body that has had one hit come from a file", sent)
	}
	p.heat(film)
	p.wantFromFiles(film)
	p.get(film.target(), "Range: bytes=1-500000", "User-Agent: counted")
	log.want(t, "counted", "bytes=500000")
	p.watch(film.target(), film, span{5, 6})
	p.watch(film.target(), film, span{mib, mib + 9}, span{1, 600 * kib})
	p.do(http.MethodPut, film.target(), "")
	eventually(t, "the memory file is empty", func() bool { return p.memoryFile() == 0 })
}

func TestABodyOnDiskIsSentWithoutACopyUnlessEveryReadIsToBeVerified(t *testing.T) {
	t.Parallel()
	film := pattern{1, 2*mib + 100*kib + 7}
	s := newFilmSite(t, "memory = false")
	p := s.start()
	p.getPattern(film)
	p.wantFromFiles(film)
	p = s.restart(p)
	p.wantFromFiles(film)
	p.hangUp("reloaded", s.config(), `verify = "always"`)
	if sent := p.sentFromFiles(func() { p.getPattern(film).wantCache("hit") }); sent > 64*kib {
		t.Errorf("%d bytes were sent unread with verify = always", sent)
	}
}

func TestDamageToAPartThatWasTrustedIsNotServed(t *testing.T) {
	t.Parallel()
	for _, fromDevice := range []bool{false, true} {
		film := pattern{1, 2 * mib}
		s := newFilmSite(t, "memory = false")
		p := s.start()
		p.getPattern(film)
		p.wantFromFiles(film)
		if copies := flipBitIn(t, s.dir, film.slice(mib+100, mib+200)); copies != 1 {
			t.Fatalf("the disk has %d copies of the part", copies)
		}
		if fromDevice {
			s.dropPageCache()
		}
		p.getPattern(film)
		p.awaitDamage(film.target())
	}
}

// Every read of the disk fails but that of sendfile, so the origin is asked unless a loop has waited in that.
func TestAPartThatHasLeftThePageCacheIsNotSentFromItsFile(t *testing.T) {
	t.Parallel()
	film := pattern{1, 6 * mib}
	var fetches tally
	s := newFilmSite(t, "memory = false")
	s.origin, s.disk = newOrigin(t, fetches.counting(serveFilms)).addr, 1024*mib
	var fs unix.Statfs_t
	if noError(t, unix.Statfs(s.dir, &fs)); fs.Type == unix.TMPFS_MAGIC {
		t.Skip("a tmpfs keeps its pages")
	}
	p := startWithFault(t, s.config(), "preadv,preadv2", "error=EIO")
	p.getPattern(film)
	eventually(t, "the film is on the disk", func() bool { return s.used() > film.size })
	f, err := os.Open(s.files(".data")[0])
	noError(t, err)
	defer f.Close()
	noError(t, f.Sync())
	noError(t, unix.Fadvise(int(f.Fd()), 2*mib, 0, unix.FADV_DONTNEED))
	p.watch(film.target(), film, span{4 * mib, 5 * mib})
	if fetched := settled(t, fetches.Load) - film.size; fetched < mib {
		t.Errorf("the origin has sent %d bytes again, so the rest came from pages that had to be read", fetched)
	}
}

func TestBodiesAreCopiedWhereTheKernelLacksACall(t *testing.T) {
	t.Parallel()
	for _, call := range []string{"sendfile", "memfd_create", "fallocate", "madvise"} {
		s := newFilmSite(t, "")
		p := startWithFault(t, s.config(), call, "error=ENOSYS")
		for range 24 {
			p.getPattern(pattern{1, 600 * kib})
		}
	}
}

// stall leaves a response of each film unread: the short one lies whole in the kernel's buffers, and of the long
// one the server has more to send. finish checks every byte.
func (p *larder) stall(films ...pattern) (finish func()) {
	p.t.Helper()
	var checks []func()
	for _, film := range films {
		r := p.open(http.MethodGet, film.target(), nil).wantNext(film.slice(0, 1000))
		checks = append(checks, func() {
			if err := film.check(r.Body, 1000); err != nil {
				p.t.Errorf("%s: %v", film.target(), err)
			}
		})
	}
	return func() {
		for _, check := range checks {
			check()
		}
	}
}

func TestStalledClientsGetTheRightBytesWhileMemoryTurnsOver(t *testing.T) {
	t.Parallel()
	const memory = 16 * mib
	_, p := startCache(t, serveFilms, managerOn, defaultZone(memory))
	var finishes []func()
	for round := range uint64(4) {
		short, long := pattern{100 + round, 700*kib + int64(round)}, pattern{200 + round, 6 * mib}
		p.heat(short)
		if round == 0 {
			p.heat(long)
			finishes = append(finishes, p.stall(long))
		}
		finishes = append(finishes, p.stall(short, short))
		if used := p.procNumber("status", "RssAnon:", 0)*kib + p.memoryFile(); used > memory+32*mib && !raceEnabled {
			t.Errorf("%d MiB are in use, with the memory file", used/mib)
		}
		if round%2 == 0 {
			p.purge("path: " + short.target())
		}
		for i := range uint64(24) { // twice the zone, in sizes that make it move its entries
			other := pattern{1000 + 100*round + i, int64(i+1) * 110_001}
			p.getPattern(other)
			p.getPattern(other)
		}
	}
	for _, finish := range finishes {
		finish()
	}
	p.wantMemoryWithin(memory)
}

func TestStalledClientsGetTheRightBytesWhileTheDiskTurnsOver(t *testing.T) {
	t.Parallel()
	s := newFilmSite(t, "memory = false")
	s.disk = 24 * mib
	p := startLoaded(s.dir, func() *larder { return start(t, s.config(), managerOn) })
	var finishes []func()
	fromFiles := 0
	for round := range uint64(4) {
		short, long := pattern{100 + round, 700*kib + int64(round)}, pattern{200 + round, 6 * mib}
		for _, film := range []pattern{short, long} {
			p.getPattern(film)
			if sent := p.sentFromFiles(func() { finishes = append(finishes, p.stall(film)) }); sent > 500*kib {
				fromFiles++
			}
		}
		if round%2 == 0 {
			p.purge("path: " + short.target())
		}
		for i := range uint64(24) {
			other := pattern{1000 + 100*round + i, int64(i+1) * 110_001}
			p.getPattern(other)
			p.getPattern(other)
		}
	}
	for _, finish := range finishes {
		finish()
	}
	if fromFiles < 2 {
		t.Errorf("%d of the stalled responses came from files", fromFiles)
	}
}
