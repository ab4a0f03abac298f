package e2e

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
)

const slotSize = 32

// twoRules keeps /a/ by the rule "a" and all else by "values", and saves its rules in stateDir.
func twoRules(t *testing.T, stateDir string) *valueSite {
	s := durableValues(t)
	s.route = fmt.Sprintf("%s\npath = '/a/**'\n%s", namedRule("a"), writeThrough)
	s.rule += fmt.Sprintf("\n[server]\nstate_dir = %q", stateDir)
	return s
}

func TestADamagedValueStopsNoRuleChangePurgeOrStart(t *testing.T) {
	t.Parallel()
	for name, act := range map[string]func(*larder){
		"rule":   func(p *larder) { p.putRule("a", `{"path": "/a/**", "disk": "on"}`).wantStatus(http.StatusOK) },
		"purge":  func(p *larder) { p.purge("mode: nosql", "prefix: /a/") },
		"delete": func(p *larder) { p.remove("/a/old"); p.remove("/hurt") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := twoRules(t, t.TempDir())
			p := s.start()
			for _, target := range []string{"/a/old", "/hurt", "/sound"} {
				p.put(target, "value of "+target)
			}
			p.stop()
			flipBitIn(t, s.dir, "value of /hurt")
			p = s.start()
			if name == "delete" {
				p.get("/hurt").wantStatus(http.StatusServiceUnavailable)
			}
			act(p)
			p.awaitDamage("/hurt")
			p.put("/a/new", "acknowledged")
			p.do(http.MethodPost, "/larder/reload", "").wantStatus(http.StatusOK)
			p.adjust("name: values", "ttl: 1h").wantStatus(http.StatusOK)
			p = s.afterKill(p)
			for target, value := range map[string]string{"/a/new": "acknowledged", "/a/old": "", "/hurt": "", "/sound": "value of /sound"} {
				p.wantValue(target, value)
			}
		})
	}
}

func TestTheLogNamesTheKeyWhereverTheDamageIs(t *testing.T) {
	t.Parallel()
	value := "first part" + pattern{1, 2 * valuePart}.text() + "last part"
	inSlot := func(slot, offset int) func(*valueSite) {
		return func(s *valueSite) { flipBit(s.t, s.files(".summary")[0], (1+slot)*slotSize+offset) }
	}
	for name, damage := range map[string]func(*valueSite){
		"head":                  func(s *valueSite) { flipBitIn(s.t, s.dir, "text/hurt") },
		"part":                  func(s *valueSite) { flipBitIn(s.t, s.dir, "last part") },
		"slot of a part":        inSlot(1, 3),
		"ID in the head's slot": inSlot(3, 3),
		"offset in that slot":   inSlot(3, 9),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := durableValues(t)
			s.disk = 64 * mib // for one segment
			p := s.start()
			p.put("/hurt", value, "Content-Type: text/hurt")
			p.put("/sound", "v")
			p.stop()
			damage(s)
			p = s.start()
			if r, err := p.try(http.MethodGet, "/hurt", ""); err == nil && r.StatusCode == http.StatusOK {
				t.Error("the damaged value is served")
			}
			p.awaitDamage("/hurt")
			p.wantValue("/sound", "v")
			p.remove("/hurt")
			s.afterKill(p).wantValue("/hurt", "")
		})
	}
}

func TestTheLogNamesADamagedObjectOfACache(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, servePatterns))
	objects := []pattern{{1, 300}, {2, 3 * mediaPart}}
	p := s.start()
	p.getAll(objects)
	p.stop()
	p = s.start()
	for _, o := range objects {
		flipBitIn(t, s.dir, o.slice(100, 132))
		_, _ = p.try(http.MethodGet, o.target(), "") // The larger may be cut.
		p.awaitDamage(o.target())
	}
}

// Each lap leaves a damaged value in another segment, until that would be all of them.
func TestDamagedValuesDoNotCostTheRoomAroundThem(t *testing.T) {
	t.Parallel()
	s := durableValues(t)
	s.disk, s.rule = mib, writeThrough+"\nmemory = false"
	p := s.start()
	const laps = 24
	for lap := range laps {
		value := fmt.Sprintf("value %d.", lap)
		p.put(fmt.Sprint("/hurt", lap), value)
		flipBitIn(t, s.dir, value)
		for range 4 {
			p.put("/busy", pattern{uint64(lap), 15 * kib}.text())
		}
	}
	p = s.afterKill(p)
	p.wantValue("/busy", pattern{laps - 1, 15 * kib}.text())
	p.get("/hurt0").wantStatus(http.StatusServiceUnavailable)
}

func TestAReplacedValueDoesNotReturnWhenItsSuccessorIsLost(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(summary []byte){
		"flipped": func(summary []byte) { summary[len(summary)-slotSize] ^= 1 },
		"zeroed":  func(summary []byte) { clear(summary[len(summary)-slotSize:]) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := durableValues(t)
			p := s.start()
			p.put("/k", "old")
			p.put("/k", "new")
			p.stop() // after a kill, the slot might be mended from its copy
			for path, data := range s.contents() {
				if summary := []byte(data); strings.HasSuffix(path, ".summary") {
					lose(summary)
					noError(t, os.WriteFile(path, summary, 0o600))
				}
			}
			s.start().wantValue("/k", "")
		})
	}
}

func TestTheRoomOfAValueWithADamagedHeadReturns(t *testing.T) {
	t.Parallel()
	s := durableValues(t)
	s.rule += "\nmemory = false"
	p := s.start()
	large, sound := pattern{1, 2 * mib}.text(), pattern{2, 3 * valuePart}.text()
	p.put("/hurt", large, "Content-Type: text/hurt")
	p.put("/sound", sound)
	upload := p.dial().send(rawHead("PUT /slow", fmt.Sprint("Content-Length: ", len(sound))), sound[:len(sound)-1])
	flipBitIn(t, s.dir, "text/hurt")
	p.remove("/hurt")
	p.awaitRoom("/next", large)
	upload.send(sound[len(sound)-1:]).response().wantStatus(http.StatusOK)
	p = s.afterKill(p)
	for target, value := range map[string]string{"/hurt": "", "/sound": sound, "/slow": sound, "/next": large} {
		p.wantValue(target, value)
	}
}
