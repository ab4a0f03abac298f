package e2e

import (
	"fmt"
	"net/http"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// limitFiles makes every write beyond that offset of a file fail.
func (p *process) limitFiles(size uint64) {
	noError(p.t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil))
}

func TestARepeatedDropSparesWhatWasWrittenSinceItWasOrdered(t *testing.T) {
	t.Parallel()
	for name, repeat := range map[string]func(*valueSite, *larder) *larder{
		"reload": func(_ *valueSite, p *larder) *larder {
			p.do(http.MethodPost, "/larder/reload", "").wantStatus(http.StatusOK)
			return p
		},
		"change": func(_ *valueSite, p *larder) *larder {
			p.adjust("name: values", "ttl: 1h").wantStatus(http.StatusOK)
			return p
		},
		"start": (*valueSite).afterKill,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := twoRules(t, t.TempDir())
			p := s.start()
			// The limit lets the rules be saved, but no slot be erased that comes after these.
			for n := range 40 {
				p.put(fmt.Sprint("/", n), "v")
			}
			p.put("/a/old", "old")
			slow := p.dial().send(rawHead("PUT /a/slow", "Content-Length: 4", "Expect: 100-continue"))
			slow.responseHead("PUT")
			p.limitFiles(kib)
			p.putRule("a", `{"path": "/a/**", "disk": "on"}`).wantStatus(http.StatusInternalServerError)
			p.limitFiles(unix.RLIM_INFINITY)
			eventually(t, "writes work again", func() bool { return p.do(http.MethodPut, "/a/new", "new").StatusCode == http.StatusOK })
			slow.send("slow").response().wantStatus(http.StatusOK)
			p = repeat(s, p)
			for target, value := range map[string]string{"/a/old": "", "/a/new": "new", "/a/slow": "slow", "/0": "v"} {
				p.wantValue(target, value)
			}
		})
	}
}

func TestADropThatAnEarlierReleaseLeftEndsWhereItsFileWasWritten(t *testing.T) {
	t.Parallel()
	state := t.TempDir()
	s := twoRules(t, state)
	p := s.start()
	p.put("/a/old", "old")
	ordered := time.Now()
	time.Sleep(2 * time.Millisecond)
	p.put("/a/new", "new")
	p.kill()
	noError(t, os.Chtimes(writeFile(t, state, "rules.json", `{"version": 1, "purges": [{"zone": "kv", "rule": "a"}]}`), ordered, ordered))
	p = s.start()
	p.wantValue("/a/old", "")
	p.wantValue("/a/new", "new")
}

func TestADropThatFailsDoesNotStopTheStart(t *testing.T) {
	t.Parallel()
	state := t.TempDir()
	s := twoRules(t, state)
	p := s.start()
	p.put("/a/old", "old")
	p.put("/sound", "v")
	p.stop()
	writeFile(t, state, "rules.json", fmt.Sprintf(`{"version": 2, "purges": [{"zone": "kv", "rule": "a", "until": %d}]}`, time.Now().UnixMilli()))
	p = startWithFault(t, s.config(), "fdatasync", "error=EIO")
	p.awaitLog("unfinished")
	p.wantValue("/sound", "v")
	p.kill()
	s.start().wantValue("/a/old", "")
}

// The stalled downloads pin all of the zone's memory, so the objects cannot be read into it.
func TestAPurgeNeedsNoRoomInMemory(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, servePatterns))
	s.memory, s.part, s.rule = mib, 32*kib, "memory = false\n"+writeThrough+"\n"+managerOn
	p := s.start()
	objects, film := []pattern{{1, 32 * kib}, {2, 32 * kib}}, pattern{3, 8 * mib}
	p.getAll(append(objects, film))
	var stalled []*wire
	for range 40 {
		c := p.dial()
		c.send(rawHead("GET "+film.target(), fmt.Sprintf("Range: bytes=%d-", len(stalled)*96*kib))).responseHead("GET")
		stalled = append(stalled, c)
	}
	p.do("PURGE", objects[0].target(), "", "soft: true").wantStatus(http.StatusOK)
	p.purge("path: " + objects[1].target())
	for _, c := range stalled {
		c.Close()
	}
	p.wantHits(objects, 0)
}
