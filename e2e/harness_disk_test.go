package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// anyPort keeps keys the same when a restart changes the port. It belongs to the route before it.
const anyPort = `cache_key = "site"`

// A diskSite is a cache with a disk tier, which can be started again and again.
type diskSite struct {
	t                  *testing.T
	origin, dir        string
	memory, disk, part int64
	route, rule        string // more lines for each
}

func newDiskSite(t *testing.T, o *origin) *diskSite {
	return &diskSite{t: t, origin: o.addr, dir: t.TempDir(), memory: 16 * mib, disk: 64 * mib, part: mediaPart}
}

func (s *diskSite) config() string {
	return strings.Join([]string{
		site(s.origin), anyPort, s.route, autoRule, s.rule,
		defaultZone(s.memory), fmt.Sprintf("part_size = %d\ndir = %q\ndisk = %d", s.part, s.dir, s.disk),
	}, "\n")
}

// file writes the configuration for a command of the scenario's own.
func (s *diskSite) file() string {
	return writeFile(s.t, s.t.TempDir(), "config.toml", s.config()+"\n[[listener]]\nbind = \"127.0.0.1:0\"\n")
}

// start returns once all that is on the disk can be found.
func (s *diskSite) start() *larder {
	s.t.Helper()
	return startLoaded(s.dir, func() *larder { return start(s.t, s.config()) })
}

func (s *diskSite) restart(p *larder) *larder {
	s.t.Helper()
	p.stop()
	return s.start()
}

// startLoaded starts a server, and waits for its index if dir has anything to load.
func startLoaded(dir string, start func() *larder) *larder {
	files, _ := os.ReadDir(dir) // The server makes a missing directory.
	p := start()
	if len(files) > 0 {
		p.awaitLog("disk index loaded")
	}
	return p
}

func (p *process) awaitLog(text string) {
	p.t.Helper()
	eventually(p.t, "the log says "+text, func() bool { return strings.Contains(p.log.String(), text) })
}

// awaitIndexes asks the manager until all that is on the disks can be found.
func (p *larder) awaitIndexes() {
	p.t.Helper()
	eventually(p.t, "the indexes have loaded", func() bool { return !strings.Contains(p.get("/larder/stats").body, `"loaded": false`) })
}

// stop ends the server in good order.
func (p *larder) stop() {
	p.t.Helper()
	p.client.CloseIdleConnections()
	p.terminate()
	p.wantExit(0)
}

// kill ends the process with SIGKILL.
func (p *process) kill() {
	p.t.Helper()
	p.stopping = true
	noError(p.t, p.cmd.Process.Kill())
	receive(p.t, "the process to die", p.exited)
}

func (s *diskSite) files(suffix string) []string {
	paths, err := filepath.Glob(filepath.Join(s.dir, "*"+suffix))
	noError(s.t, err)
	return paths
}

// used adds up the files, newest first. Old ones are deleted before new ones grow, so in that order the
// sum is never more than the directory has held at one time.
func (s *diskSite) used() (total int64) {
	paths := s.files("")
	for i := range paths {
		if info, err := os.Stat(paths[len(paths)-1-i]); err == nil {
			total += info.Size()
		}
	}
	return total
}

// contents returns the files by path.
func (s *diskSite) contents() map[string]string {
	all := map[string]string{}
	for _, path := range s.files("") {
		data, err := os.ReadFile(path)
		noError(s.t, err)
		all[path] = string(data)
	}
	return all
}

// library returns n objects for servePatterns, of which some are inline and some have several parts.
func library(first, n int) []pattern {
	sizes := []int64{0, 300, 20 * kib, mediaPart, 3*mediaPart + 7}
	all := make([]pattern, n)
	for i := range all {
		all[i] = pattern{uint64(first + i), sizes[i%len(sizes)]}
	}
	return all
}

// getAll checks every byte of the objects, and returns how many were hits.
func (p *larder) getAll(objects []pattern) (hits int) {
	p.t.Helper()
	for _, body := range objects {
		if p.getPattern(body).hasCache("hit") {
			hits++
		}
	}
	return hits
}

func (p *larder) wantHits(objects []pattern, want int) {
	p.t.Helper()
	if hits := p.getAll(objects); hits != want {
		p.t.Errorf("%d of %d objects are hits, want %d", hits, len(objects), want)
	}
}
