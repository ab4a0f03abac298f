package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

const valuePart = 16 * kib

// A valueSite is a key-value route that can be started again and again.
type valueSite struct {
	diskSite
}

// memoryValues has no disk.
func memoryValues(t *testing.T) *valueSite { return &valueSite{diskSite{t: t, memory: 4 * mib}} }

// durableValues answers after fsync, and has more room on its disk than in memory.
func durableValues(t *testing.T) *valueSite {
	return &valueSite{diskSite{t: t, memory: 2 * mib, dir: t.TempDir(), disk: 4 * mib, rule: writeThrough}}
}

// inBothTiers runs a scenario on each kind of zone. Both have 4 MiB of room.
func inBothTiers(t *testing.T, scenario func(*testing.T, *valueSite)) {
	t.Parallel()
	for name, newSite := range map[string]func(*testing.T) *valueSite{"memory": memoryValues, "disk": durableValues} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			scenario(t, newSite(t))
		})
	}
}

func (s *valueSite) config() string {
	zone := fmt.Sprintf("[zone.kv]\nmemory = %d\npart_size = %d", s.memory, valuePart)
	if s.dir != "" {
		zone += fmt.Sprintf("\ndir = %q\ndisk = %d", s.dir, s.disk)
	}
	return strings.Join([]string{"[[route]]\nname = 'store'\nkv = true", anyPort, s.route, namedRule("values"), s.rule, zone, managerOn}, "\n")
}

// start does not wait for the disk's index: requests do.
func (s *valueSite) start() *larder {
	s.t.Helper()
	return start(s.t, s.config())
}

// afterKill returns the next process, or the same one where a kill would leave nothing to look at.
func (s *valueSite) afterKill(p *larder) *larder {
	s.t.Helper()
	if s.dir == "" {
		return p
	}
	p.kill()
	return s.start()
}

// put writes a value, which must succeed, and returns its ETag.
func (p *larder) put(target, value string, fields ...string) string {
	p.t.Helper()
	return p.do(http.MethodPut, target, value, fields...).wantStatus(http.StatusOK).Header.Get("ETag")
}

func (p *larder) remove(target string, fields ...string) {
	p.t.Helper()
	p.do(http.MethodDelete, target, "", fields...).wantStatus(http.StatusOK)
}

// wantValue takes the empty value, which cannot be stored, for none.
func (p *larder) wantValue(target, value string, fields ...string) *response {
	p.t.Helper()
	if value == "" {
		return p.get(target, fields...).wantStatus(http.StatusNotFound)
	}
	return p.get(target, fields...).wantStatus(http.StatusOK).wantBody(value)
}

func (b pattern) text() string { return b.slice(0, b.size) }

// stamped returns a value that names its number, and whose every byte depends on it. The number also picks
// one of the sizes.
func stamped(number int, sizes []int64) string {
	return fmt.Sprint(number, " ", pattern{uint64(number), sizes[number%len(sizes)]}.text())
}

// stampOf returns the number of the value that a GET found, or 0 for none.
func stampOf(r *response, sizes []int64) (number int, err error) {
	if r.StatusCode == http.StatusNotFound {
		return 0, nil
	}
	if _, err := fmt.Sscan(r.body, &number); err != nil || r.StatusCode != http.StatusOK || r.body != stamped(number, sizes) {
		return 0, fmt.Errorf("%s: status %d with %s, which nobody wrote", r.label, r.StatusCode, excerpt(r.body))
	}
	return number, nil
}
