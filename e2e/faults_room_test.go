package e2e

import (
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// onSmallDisk lets a zone have far more than its file system does.
func onSmallDisk(t *testing.T, s *diskSite, size int64) smallDisk {
	d := mountSmallDisk(t, t.TempDir(), size)
	s.dir, s.disk = filepath.Join(d.dir, "zone"), gib
	return d
}

// putUntilFull writes values of one size under prefix, several at a time, until one is refused. It returns what each must now be.
func (p *larder) putUntilFull(prefix string, size int64, fields ...string) (targets []string, values map[string]string) {
	p.t.Helper()
	values = map[string]string{}
	connections := make([]*wire, 8)
	for i := range connections {
		connections[i] = p.dial()
		defer connections[i].Close()
	}
	for full := false; !full; {
		for _, c := range connections {
			target := fmt.Sprint(prefix, len(targets))
			targets, values[target] = append(targets, target), pattern{uint64(len(targets)), size}.text()
			c.send(rawHead("PUT "+target, append(fields, fmt.Sprint("Content-Length: ", size))...), values[target])
		}
		for i, c := range connections {
			if r := c.response(); r.StatusCode != http.StatusOK {
				r.wantStatus(http.StatusInsufficientStorage)
				values[targets[len(targets)-len(connections)+i]], full = "", true
			}
		}
		if len(targets) > 100_000 {
			p.t.Fatal("the zone never fills")
		}
	}
	return targets, values
}

func TestDeletesMakeRoomOnAFullFileSystem(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		rule string
		size int64
	}{{writeThrough, 300}, {writeThrough, 5 * kib}, {writeThrough, 3 * valuePart}, {"disk = 'sync'", 2 * kib}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			s := durableValues(t)
			s.rule = c.rule
			onSmallDisk(t, &s.diskSite, min(mib+c.size*256, 4*mib))
			p := s.start()
			targets, values := p.putUntilFull("/first/", c.size)
			for n, target := range targets {
				if n%20 != 0 {
					p.remove(target)
					values[target] = ""
				}
			}
			again, more := p.putUntilFull("/second/", c.size)
			if len(again) < len(targets)*2/3 {
				t.Errorf("%d values fitted at first, and %d after 95%% were deleted", len(targets), len(again))
			}
			p = s.afterKill(p)
			for _, all := range []map[string]string{values, more} {
				for target, value := range all {
					p.wantValue(target, value)
				}
			}
		})
	}
}

func TestAFullFileSystemStopsNoStartReloadOrPurge(t *testing.T) {
	t.Parallel()
	d := mountSmallDisk(t, t.TempDir(), 4*mib)
	s := twoRules(t, filepath.Join(d.dir, "state"))
	s.dir, s.disk = filepath.Join(d.dir, "zone"), gib
	p := s.start()
	p.put("/sound", "v")
	targets, _ := p.putUntilFull("/a/", 10*kib)
	p.kill()
	d.fill() // also the room that the zone had in reserve
	p = s.start()
	p.do(http.MethodPut, "/new", pattern{1, 10 * kib}.text()).wantStatus(http.StatusInsufficientStorage)
	p.do(http.MethodPost, "/larder/reload", "").wantStatus(http.StatusOK)
	p.putRule("values", "{}").wantStatus(http.StatusInternalServerError).wantText("stay as they were")
	p.purge("mode: nosql", "prefix: /a/")
	p.put("/new", pattern{1, mib}.text())
	p = s.afterKill(p)
	p.wantValue(targets[0], "")
	p.wantValue("/sound", "v")
	p.wantValue("/new", pattern{1, mib}.text())
}

func TestExpiryMakesRoomOnAFullFileSystem(t *testing.T) {
	t.Parallel()
	s := durableValues(t)
	onSmallDisk(t, &s.diskSite, 2*mib)
	p := s.start()
	p.put("/lasting", "v")
	p.putUntilFull("/", 10*kib, "Cache-Control: max-age=2")
	p.awaitRoom("/large", pattern{1, mib}.text())
	p.wantValue("/lasting", "v")
}

func TestAPurgeGivesACacheRoomOnAFullFileSystem(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, servePatterns))
	d := onSmallDisk(t, s, 2*mib)
	s.rule = writeThrough + "\n" + managerOn
	p := s.start()
	kept := []pattern{{1, 20 * kib}}
	p.getAll(kept)
	for seed := range uint64(120) {
		p.getPattern(pattern{seed + 2, 21 * kib})
	}
	p.awaitLog("cannot write to the disk")
	d.fill()
	p.purge(fmt.Sprint("regex: ", 21*kib))
	eventually(t, "the room returns", func() bool { return d.free() > mib })
	p.kill()
	s.start().wantHits(kept, 1)
}

// The zone is too large for one write to search on its loop.
func TestAWriteToAFullZoneGetsTheRoomOfTheOneExpiredValue(t *testing.T) {
	t.Parallel()
	s := memoryValues(t)
	s.memory = 16 * mib
	p := s.start()
	large := pattern{1, mib / 2}.text()
	p.put("/place", large)
	targets, values := p.putUntilFull("/", 15*kib)
	p.put("/place", large, "Cache-Control: max-age=1")
	time.Sleep(time.Second + 50*time.Millisecond)
	p.put("/new", large[:mib/4])
	p.wantValue("/new", large[:mib/4])
	p.wantValue(targets[0], values[targets[0]])
}

func TestZonesKeepWithinTheirShareOfOpenFiles(t *testing.T) {
	t.Parallel()
	const zones, perZone, limit = 8, 32, 512
	lines := []string{managerOn}
	for n := range zones {
		lines = append(lines, fmt.Sprintf("[zone.z%d]\nmemory = '1m'\npart_size = '64k'\ndisk = '4m'\ndir = %q", n, t.TempDir()),
			fmt.Sprintf("[[route]]\nname = 'r%d'\nkv = true\nzone = 'z%[1]d'\nif = '{ path_beg /%[1]d/ }'\n%s\n[[route.rule]]\nmemory = false", n, anyPort))
	}
	l := &lineage{dir: t.TempDir()}
	lines = append(lines, loopbackListener)
	startLimited := func() {
		l = &lineage{dir: l.dir}
		l.launch(t, exec.Command("/bin/sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$0" -f config.toml`, limit), larderPath), lines...)
	}
	eachValue := func(do func(target, value string)) {
		for n := range zones * perZone {
			do(fmt.Sprintf("/%d/%d", n%zones, n), pattern{uint64(n), 40 * kib}.text()) // a segment for each
		}
	}
	startLimited()
	eachValue(func(target, value string) { l.put(target, value) })
	l.finish()
	startLimited()
	eachValue(func(target, value string) { l.wantValue(target, value) })
	l.remove("/7/7")
	paths, err := filepath.Glob(l.procPath("fd/*"))
	noError(t, err)
	if len(paths) > limit/8+64 {
		t.Errorf("%d files are open", len(paths))
	}
	// What the default lets in must find descriptors for the disk.
	for n := range limit / 2 {
		r := l.dial().send(rawHead("GET /0/0")).response()
		if r.StatusCode != http.StatusOK {
			if r.wantStatus(http.StatusServiceUnavailable); n < 100 || n > 180 || !strings.Contains(r.body, "connections") {
				t.Errorf("connection %d is refused: %s", n, r.body)
			}
			return
		}
	}
	t.Error("the zones' files do not count against the connections")
}
