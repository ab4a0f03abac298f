package e2e

import (
	"net/http"
	"path/filepath"
	"testing"
)

// firstSegment names a file of the first run in dir.
func firstSegment(dir, suffix string) string {
	return filepath.Join(dir, "larder-0000000000000001"+suffix)
}

// startWithFailingReads fails the reads by which a scan goes through these files.
func startWithFailingReads(t *testing.T, config, when string, paths ...string) *larder {
	t.Helper()
	return startWithFault(t, config, "pread64", "error=EIO"+when, paths...)
}

func TestAPurgeRemovesObjectsThatCannotBeRead(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, numbered(hourFresh)))
	s.rule = "memory = false\n" + writeThrough + "\n" + managerOn
	p := startWithFailingReads(t, s.config(), "", firstSegment(s.dir, ".data"))
	p.get("/a").wantBody("1")
	p.purge("prefix: /a")
	p.awaitLog("input/output error")
	p.kill()
	s.start().get("/a").wantBody("2")
}

func TestAPurgeDeletesValuesThatTheDiskHasLostAndNoOthers(t *testing.T) {
	t.Parallel()
	s := durableValues(t)
	p := s.start()
	p.put("/a/hurt", "v")
	p.stop()
	p = startWithFailingReads(t, s.config(), "", firstSegment(s.dir, ".data"))
	p.put("/a/sound", "v")
	p.put("/b", "v")
	p.purge("mode: nosql", "prefix: /a/").wantHeader("Purged", "1")
	p.awaitLog("a purge has deleted values that are damaged or cannot be read")
	p = s.afterKill(p)
	for target, value := range map[string]string{"/a/hurt": "", "/a/sound": "", "/b": "v"} {
		p.wantValue(target, value)
	}
}

func TestAPurgeReadsAValueAgain(t *testing.T) {
	t.Parallel()
	s := durableValues(t)
	p := s.start()
	p.put("/a", "v")
	p.put("/b", "v")
	p.stop()
	p = startWithFailingReads(t, s.config(), ":when=1", firstSegment(s.dir, ".data"))
	p.purge("mode: nosql", "prefix: /b").wantHeader("Purged", "1")
	p = s.afterKill(p)
	p.wantValue("/a", "v")
	p.wantValue("/b", "")
}

func TestAPurgeDeletesNothingUnreadWhileTheWholeDiskFails(t *testing.T) {
	t.Parallel()
	s := durableValues(t)
	s.rule += "\nmemory = false"
	p := startWithFailingReads(t, s.config(), "", firstSegment(s.dir, ".data"), firstSegment(s.dir, ".summary"))
	p.put("/b", "v")
	p.do(http.MethodDelete, "/larder", "", "mode: nosql", "prefix: /a").wantStatus(http.StatusInternalServerError).wantText("input/output error")
	s.afterKill(p).wantValue("/b", "v")
}

func TestAPurgeWaitsForItsErasuresAndNotForWhatWasCached(t *testing.T) {
	t.Parallel()
	for suffix, status := range map[string]int{".data": http.StatusOK, ".summary": http.StatusInternalServerError} {
		s := newDiskSite(t, newOrigin(t, numbered(hourFresh)))
		s.rule = writeThrough + "\n" + managerOn
		p := startWithFault(t, s.config(), "fdatasync", "error=EIO", firstSegment(s.dir, suffix))
		p.get("/a")
		p.get("/b")
		p.do(http.MethodDelete, "/larder", "", "prefix: /a").wantStatus(status)
		p.kill()
	}
}

func TestADataFileThatCannotBeReadAfterAKillCostsNoOtherValue(t *testing.T) {
	t.Parallel()
	s := durableValues(t)
	p := s.start()
	p.put("/a", "v")
	p.kill()
	p = startWithFailingReads(t, s.config(), "", firstSegment(s.dir, ".data"))
	p.put("/b", "v")
	p.awaitLog("cannot read the end of a data file")
	p = s.afterKill(p)
	p.wantValue("/a", "v")
	p.wantValue("/b", "v")
}
