package e2e

import (
	"flag"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

var newFixture = flag.String("fixture", "", "keep what this build writes as the disk fixture of this `name`")

const (
	fixtures    = "testdata/disk"
	fixtureHost = "Host: fixture.test"
)

var (
	fixtureWhole = pattern{1, 40_000}
	fixtureFilm  = pattern{2, 10 * gib}
	fixtureSpan  = span{5 * gib, 5*gib + 100}
	fixtureKeyed = []string{fixtureHost, "X-Tenant: a", "Cookie: lang=en"}
)

func startOnFixture(t *testing.T, dir, origin string) *larder {
	t.Helper()
	cmd := exec.Command(larderPath, "-f", filepath.Join(fixtures, "config.toml"))
	cmd.Env = append(cmd.Environ(), "FIXTURE_DIR="+dir, "FIXTURE_ORIGIN="+origin)
	return startLoaded(dir, func() *larder { return launch(t, cmd, 1) })
}

func writeFixture(t *testing.T, dir string) {
	routes := http.NewServeMux()
	routes.Handle("/inline", reply("inline", firstTag, "X-Kept: yes"))
	routes.Handle("/tagged", reply("tagged", "Surrogate-Key: first second"))
	routes.Handle("/missing", replyStatus(http.StatusNotFound, "not here"))
	routes.Handle("/whole", fixtureWhole.serve())
	routes.Handle("/film", fixtureFilm.film())
	routes.Handle("/varying", numbered("Vary: X-A"))
	routes.Handle("/text", reply(hexText(3000), firstTag, "Content-Type: text/plain"))
	routes.Handle("/", reply("other"))
	p := startOnFixture(t, dir, newOrigin(t, routes.ServeHTTP).addr)
	for _, target := range []string{"/inline?a=1", "/tagged", "/missing", "/whole", "/removed"} {
		p.get(target, fixtureHost).wantCache("stored")
	}
	p.awaitHit("/film", fixtureFilm, fixtureSpan, fixtureHost)
	p.get("/varying", fixtureHost, "X-A: 1")
	p.get("/varying", fixtureHost, "X-A: 2")
	p.get("/keyed?page=2&b=1", fixtureKeyed...)
	for _, coding := range bothCodings {
		p.awaitRendition("/text", coding, fixtureHost)
	}
	p.do(http.MethodDelete, "/removed", "", fixtureHost)
	p.stop()
}

func wantFixtureServed(t *testing.T, fixture string) {
	dir := t.TempDir()
	noError(t, os.CopyFS(dir, os.DirFS(fixture)))
	p := startOnFixture(t, dir, reservedAddr(t))
	p.get("/inline?a=1", fixtureHost).wantCache("hit").wantBody("inline").wantHeader("X-Kept", "yes")
	p.get("/inline?a=1", fixtureHost, `If-None-Match: "v1"`).wantStatus(http.StatusNotModified)
	p.get("/tagged", fixtureHost).wantBody("tagged").wantHeader("Surrogate-Key")
	p.get("/missing", fixtureHost).wantStatus(http.StatusNotFound).wantBody("not here")
	p.get("/whole", fixtureHost).wantCache("hit").wantPattern(fixtureWhole)
	p.get("/film", fixtureHost, rangeField(fixtureSpan)).wantCache("hit").wantRanges(fixtureFilm, fixtureSpan)
	p.get("/varying", fixtureHost, "X-A: 1").wantBody("1")
	p.get("/varying", fixtureHost, "X-A: 2").wantBody("2")
	p.get("/keyed?b=1&page=2", fixtureKeyed...).wantBody("other")
	for _, coding := range bothCodings {
		p.wantRendition("/text", coding, hexText(3000), fixtureHost)
	}
	if r := p.get("/removed", fixtureHost); r.StatusCode < http.StatusInternalServerError {
		t.Errorf("a removed object has status %d with the origin down", r.StatusCode)
	}
}

// wantFixturePurged gives each selector a copy of its own.
func wantFixturePurged(t *testing.T, fixture string) {
	for selector, gone := range map[string]string{
		"tag: second": "/tagged", "prefix: /inline?a": "/inline?a=1", "path: /varying": "/varying", "name: all": "/whole",
	} {
		dir := t.TempDir()
		noError(t, os.CopyFS(dir, os.DirFS(fixture)))
		p := startOnFixture(t, dir, reservedAddr(t))
		p.purge(selector, fixtureHost)
		p.get(gone, fixtureHost, "X-A: 1", "Cache-Control: only-if-cached").wantStatus(http.StatusGatewayTimeout)
		p.get("/keyed?b=1&page=2", fixtureKeyed...).wantBody("other")
	}
}

func wantFixtureUsable(t *testing.T, fixture string) {
	wantFixtureServed(t, fixture)
	wantFixturePurged(t, fixture)
}

func checkNewFixture(t *testing.T, home string, write, check func(*testing.T, string)) {
	dir := t.TempDir()
	write(t, dir)
	check(t, dir)
	if *newFixture != "" && !t.Failed() {
		// CopyFS refuses to overwrite a file.
		noError(t, os.CopyFS(filepath.Join(home, *newFixture), os.DirFS(dir)))
	}
}

func checkEveryFixture(t *testing.T, home string, check func(*testing.T, string)) {
	dirs, err := filepath.Glob(filepath.Join(home, "v*"))
	if err != nil || len(dirs) == 0 {
		t.Fatalf("no fixtures in %s (%v)", home, err)
	}
	for _, dir := range dirs {
		t.Run(filepath.Base(dir), func(t *testing.T) { check(t, dir) })
	}
}

func TestDiskFixtureOfThisBuild(t *testing.T) {
	t.Parallel()
	checkNewFixture(t, fixtures, writeFixture, wantFixtureUsable)
}

func TestEveryDiskFixtureIsServedWithTheOriginDown(t *testing.T) {
	t.Parallel()
	checkEveryFixture(t, fixtures, wantFixtureUsable)
}
