package e2e

import (
	"fmt"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

var roomSizes = []int64{3 * kib, 3*valuePart + 5, 9 * kib}

// fillUp writes stamped values under /1, /2 and so on until one is refused, and returns how many were not.
func (p *larder) fillUp(fields ...string) (count int) {
	p.t.Helper()
	for ; count < 1000; count++ {
		if r := p.do(http.MethodPut, fmt.Sprint("/", count+1), stamped(count+1, roomSizes), fields...); r.StatusCode != http.StatusOK {
			r.wantStatus(http.StatusInsufficientStorage)
			return count
		}
	}
	p.t.Fatal("the zone never fills")
	return 0
}

// awaitRoom writes a value for which room is on its way back.
func (p *larder) awaitRoom(target, value string) {
	p.t.Helper()
	eventually(p.t, "there is room for "+target, func() bool {
		r := p.do(http.MethodPut, target, value)
		return r.StatusCode != http.StatusInsufficientStorage && r.wantStatus(http.StatusOK) != nil
	})
}

func TestAFullZoneKeepsItsValuesAndDeletesMakeRoom(t *testing.T) {
	inBothTiers(t, func(t *testing.T, s *valueSite) {
		p := s.start()
		count := p.fillUp()
		if count < 130 {
			t.Errorf("4 MiB hold only %d values of 20 KiB on average", count)
		}
		p.do(http.MethodPut, "/1", pattern{1, mib}.text()).wantStatus(http.StatusInsufficientStorage)
		for n := 1; n <= 6; n++ {
			p.put(fmt.Sprint("/", n), stamped(n, roomSizes))
		}
		p = s.afterKill(p)
		p.wantValue(fmt.Sprint("/", count+1), "")
		for n := 1; n <= count; n++ {
			p.wantValue(fmt.Sprint("/", n), stamped(n, roomSizes))
			p.remove(fmt.Sprint("/", n))
		}
		if again := p.fillUp(); again < count*9/10 {
			t.Errorf("the emptied zone takes %d values, and took %d at first", again, count)
		}
	})
}

func TestExpiryMakesRoom(t *testing.T) {
	inBothTiers(t, func(_ *testing.T, s *valueSite) {
		p := s.start()
		p.put("/lasting", "v")
		for n := range 24 {
			p.put(fmt.Sprint("/", n), pattern{1, 128 * kib}.text(), "Cache-Control: max-age=1")
		}
		p.awaitRoom("/large", pattern{2, 3 * mib}.text())
		p.wantValue("/lasting", "v")
	})
}

func TestWhatEachDiskSettingKeepsOfValuesOverARestart(t *testing.T) {
	t.Parallel()
	large := pattern{1, 3 * valuePart}.text()
	for rule, kept := range map[string]string{writeThrough: large, "disk = 'sync'": large, "memory = false": large, "disk = 'off'": ""} {
		s := durableValues(t)
		s.rule = rule
		p := s.start()
		for _, value := range []string{"old", large} {
			p.put("/kept", value)
			p.put("/deleted", value)
			p.wantValue("/kept", value)
		}
		p.remove("/deleted")
		p.stop()
		p = s.start()
		p.wantValue("/kept", kept)
		p.wantValue("/deleted", "")
	}
}

func TestRequestsStraightAfterAStartWaitForTheIndex(t *testing.T) {
	t.Parallel()
	s := durableValues(t)
	s.memory, s.disk, s.rule = 32*mib, 64*mib, ""
	p := s.start()
	c := p.dial()
	for batch := range 300 {
		var writes []string
		for n := range 100 {
			writes = append(writes, rawHead(fmt.Sprint("PUT /", batch*100+n), "Content-Length: 1"), "v")
		}
		c.send(writes...)
		for range 100 {
			c.response().wantStatus(http.StatusOK)
		}
	}
	c.Close()
	p.stop()
	// The log is too slow a signal: the client knocks until the port opens. The oldest values load last.
	addr := reservedAddr(t)
	answers := make(chan *response, 2)
	early := &larder{process: &process{t: t}, addr: addr, client: newClient(t)}
	for _, method := range []string{http.MethodGet, http.MethodPut} {
		go func() {
			for t.Context().Err() == nil {
				if r, err := early.try(method, "/0", "w", map[string][]string{http.MethodPut: {"If-None-Match: *"}}[method]...); err == nil {
					answers <- r
					return
				}
			}
		}()
	}
	start(t, s.config(), fmt.Sprintf("[[listener]]\nbind = %q", addr))
	for range 2 {
		if r := receive(t, "an answer", answers); r.Request.Method == http.MethodGet {
			r.wantBody("v")
		} else {
			r.wantStatus(http.StatusPreconditionFailed)
		}
	}
}

func TestCompactionLosesNoValueAndRevivesNone(t *testing.T) {
	inBothTiers(t, func(t *testing.T, s *valueSite) {
		p, witnesses := s.start(), newValueWitnesses(16, new(atomic.Int64))
		// Each lap writes about twice what the zone holds.
		for range 2 {
			var all sync.WaitGroup
			for _, w := range witnesses {
				all.Go(func() {
					for range 32 {
						if err := w.act(p); err != nil {
							t.Error(err)
							return
						}
					}
				})
			}
			all.Wait()
			if s.dir != "" && s.used() > s.disk {
				t.Errorf("the files take %d bytes of %d", s.used(), s.disk)
			}
			p = s.afterKill(p)
			for _, w := range witnesses {
				noError(t, w.verify(p))
			}
		}
	})
}

func TestAWriteThatTheDiskRefusesIsAnErrorAndLeavesTheOldValue(t *testing.T) {
	t.Parallel()
	s := durableValues(t)
	p := s.start()
	p.put("/k", "old")
	for _, size := range roomSizes[:2] {
		p.limitFiles(kib)
		for _, target := range []string{"/k", "/new"} {
			p.do(http.MethodPut, target, pattern{1, size}.text()).wantStatus(http.StatusInternalServerError)
		}
		p.wantValue("/k", "old")
		p.wantValue("/new", "")
		p.limitFiles(unix.RLIM_INFINITY)
		eventually(t, "writes work again", func() bool { return p.do(http.MethodPut, "/later", "v").StatusCode == http.StatusOK })
	}
	p = s.afterKill(p)
	for target, value := range map[string]string{"/k": "old", "/new": "", "/later": "v"} {
		p.wantValue(target, value)
	}
}

func TestADamagedValueIsAnErrorUntilItIsReplaced(t *testing.T) {
	t.Parallel()
	s := durableValues(t)
	p := s.start()
	p.put("/sound", "v")
	p.put("/k", pattern{1, 2 * kib}.text())
	p.stop()
	for path, data := range s.contents() {
		if damaged := []byte(data); len(damaged) > 2*kib {
			damaged[kib] ^= 1
			noError(t, os.WriteFile(path, damaged, 0o600))
		}
	}
	p = s.start()
	for range 2 {
		p.get("/k").wantStatus(http.StatusServiceUnavailable)
	}
	p.do(http.MethodPut, "/k", "new", "If-None-Match: *").wantStatus(http.StatusServiceUnavailable)
	p.wantValue("/sound", "v")
	p.put("/k", "new")
	s.afterKill(p).wantValue("/k", "new")
}
