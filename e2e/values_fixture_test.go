package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

const valueFixtures = "testdata/values"

var fixtureValue = pattern{3, 20_000}

func startOnValueFixture(t *testing.T, dir string) *larder {
	t.Helper()
	cmd := exec.Command(larderPath, "-f", filepath.Join(valueFixtures, "config.toml"))
	cmd.Env = append(cmd.Environ(), "FIXTURE_DIR="+dir)
	return launch(t, cmd, 1)
}

func writeValueFixture(t *testing.T, dir string) {
	p := startOnValueFixture(t, dir)
	for _, target := range []string{"/small", "/deleted", "/parts"} {
		p.put(target, "old", fixtureHost)
	}
	p.put("/small", "{}", fixtureHost, "Content-Type: application/json")
	p.put("/parts", fixtureValue.text(), fixtureHost)
	p.put("/cart", "tea", fixtureHost, "Cookie: session=ann")
	p.remove("/deleted", fixtureHost)
	p.stop()
}

func wantValueFixtureServed(t *testing.T, fixture string) {
	dir := t.TempDir()
	noError(t, os.CopyFS(dir, os.DirFS(fixture)))
	p := startOnValueFixture(t, dir)
	tag := p.wantValue("/small", "{}", fixtureHost).wantHeader("Content-Type", "application/json").Header.Get("ETag")
	p.wantValue("/parts", fixtureValue.text(), fixtureHost)
	p.wantValue("/deleted", "", fixtureHost)
	p.wantValue("/cart", "tea", fixtureHost, "Cookie: session=ann")
	p.wantValue("/cart", "", fixtureHost, "Cookie: session=bob")
	p.put("/small", "[]", fixtureHost, "If-Match: "+tag)
	p.purge("name: carts").wantHeader("Purged", "1")
	p.do("PURGE", "/parts", "", fixtureHost).wantStatus(http.StatusOK)
	p.kill()
	p = startOnValueFixture(t, dir)
	p.wantValue("/small", "[]", fixtureHost)
	p.wantValue("/parts", "", fixtureHost)
	p.wantValue("/cart", "", fixtureHost, "Cookie: session=ann")
}

func TestValueFixtureOfThisBuild(t *testing.T) {
	t.Parallel()
	checkNewFixture(t, valueFixtures, writeValueFixture, wantValueFixtureServed)
}

func TestEveryValueFixtureIsServed(t *testing.T) {
	t.Parallel()
	checkEveryFixture(t, valueFixtures, wantValueFixtureServed)
}
