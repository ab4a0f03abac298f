package e2e

import (
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// A soak is everything at once, for a long time and under faults. docs/testing.md describes it.
type soak struct {
	t      *testing.T
	seed   uint64
	random *rand.Rand // for the test's own goroutine
	ctx    context.Context
	abort  func() // ends ctx

	files  []*soakFile
	values []*soakValue
	origin *soakOrigin

	server        *lineage
	plain, secure string // the listeners
	trust         *tls.Config
	edition       int // of the configuration
	clients       []*soakClient
	operator      *soakClient
	baseline      soakUsage

	disk     smallDisk
	flipping sync.Mutex // held to damage that disk, or to keep it full

	killing, upgrading, full spell
	outcomes                 soakOutcomes
}

const (
	// A round ends in a kill or an upgrade, by turns.
	soakMinRounds = 4
	soakMaxRound  = time.Minute
)

func TestSoak(t *testing.T) {
	if os.Getenv("LARDER_SOAK_TIME") == "" {
		t.Skip("make soak runs this")
	}
	length, err := time.ParseDuration(os.Getenv("LARDER_SOAK_TIME"))
	noError(t, err)
	s := newSoak(t)
	defer s.report()
	rounds := max(soakMinRounds, int(length/soakMaxRound))
	began := time.Now()
	for round := 1; round <= rounds; round++ {
		s.round(round, length*time.Duration(round)/time.Duration(rounds)-time.Since(began))
	}
	s.underLoad(func() { s.pass(time.Second) })
	s.killAndRestart()
	s.audit()
	s.server.finish()
	s.wantCoverage()
}

func newSoak(t *testing.T) *soak {
	s := &soak{t: t, seed: rand.Uint64N(1e9), outcomes: soakOutcomes{counts: map[string]int64{}}}
	if text := os.Getenv("LARDER_SOAK_SEED"); text != "" {
		var err error
		s.seed, err = strconv.ParseUint(text, 10, 64)
		noError(t, err)
	}
	t.Logf("SOAKSEED=%d", s.seed)
	s.random = rand.New(rand.NewPCG(s.seed, 0))
	s.ctx, s.abort = context.WithCancel(t.Context())
	s.files, s.values = newSoakFiles(s.random), newSoakValues()
	s.origin = newSoakOrigin(s)
	s.install()
	s.connect()
	s.baseline = s.idleUsage()
	return s
}

// round audits a process after most of its work, and fills the zones again so that its end finds them busy.
func (s *soak) round(number int, length time.Duration) {
	length = max(length, 4*time.Second)
	s.underLoad(func() {
		for turn := range 3 {
			s.fullIf(turn == 1, func() {
				s.pass(length / 6)
				s.reload()
				s.purgeWidely(s.edition)
			})
			s.replaceValueRule(s.random)
		}
		s.pass(length / 10)
	})
	s.audit()
	s.underLoad(func() {
		s.pass(length / 8)
		s.fullIf(number%4 == 0 || number%4 == 3, func() {
			s.pass(length / 8)
			s.harvest()
			purged := s.purgeAFew()
			if number%2 == 1 {
				s.killAndRestart()
			} else {
				s.upgrade()
			}
			s.readBack(purged)
		})
	})
	s.t.Logf("round %d: %d requests so far", number, s.outcomes.sum("request"))
}

func (s *soak) fullIf(full bool, do func()) {
	if full {
		s.whileFull(do)
	} else {
		do()
	}
}

// pass lets time go by, and ends the test if a client has found a fault.
func (s *soak) pass(d time.Duration) {
	if !doze(s.ctx, d) {
		s.t.FailNow()
	}
}

func (s *soak) fail(format string, args ...any) {
	if s.ctx.Err() == nil {
		s.abort()
		s.t.Errorf("%s %s", time.Now().Format("15:04:05.000"), fmt.Sprintf(format, args...))
	}
}

// doze reports whether ctx has lasted that long.
func doze(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// A spell is a kind of trouble that the soak causes, now and then.
type spell struct {
	mu     sync.Mutex
	active int
	ended  time.Time
}

func (s *spell) begin() (end func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.active++
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.active--
		s.ended = time.Now()
	}
}

// since reports whether there has been any from that moment on.
func (s *spell) since(moment time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.active > 0 || s.ended.After(moment)
}

// soakOutcomes counts events by names of the form "group: event".
type soakOutcomes struct {
	mu     sync.Mutex
	counts map[string]int64
}

func (o *soakOutcomes) add(name string, n int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.counts[name] += n
}

func (o *soakOutcomes) sum(prefix string) (total int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for name, n := range o.counts {
		if strings.HasPrefix(name, prefix) {
			total += n
		}
	}
	return total
}

func (s *soak) count(group, event string) { s.outcomes.add(group+": "+event, 1) }

func (s *soak) report() {
	s.outcomes.mu.Lock()
	defer s.outcomes.mu.Unlock()
	var table strings.Builder
	for _, name := range slices.Sorted(maps.Keys(s.outcomes.counts)) {
		fmt.Fprintf(&table, "\n%12d  %s", s.outcomes.counts[name], name)
	}
	s.t.Logf("SOAKSEED=%d%s", s.seed, &table)
}

// soakCoverage is what must have happened for a run to mean anything.
var soakCoverage = map[string][]string{
	"request": {"http1", "tls", "h2"},
	"cache":   {"hit", "fwd=uri-miss", "fwd=vary-miss", "fwd=partial", "fwd=stale", "collapsed"},
	"checked": {"whole", "range", "ranges", "head", "304", "416", "gzip", "zstd", "decoded", "slow", "stalled", "hung up"},
	"origin":  {"stall", "reset", "truncate", "503", "behind"},
	"excused": {"origin's fault", "kill"},
	"purge":   {"url", "tag", "prefix", "glob", "path", "regex", "soft", "post", "route", "rule", "host", "rule replaced"},
	"value":   {"written", "deleted", "found", "absent", "412", "broken off", "no room", "rule replaced"},
	"disk":    {"full", "damaged record"},
	"process": {"reload", "upgrade", "kill", "audit"},
	"zone":    {"memory evictions", "disk evictions", "disk reads", "disk writes"},
}

func (s *soak) wantCoverage() {
	for group, events := range soakCoverage {
		for _, event := range events {
			if s.outcomes.counts[group+": "+event] == 0 {
				s.t.Errorf("the run had no %q", group+": "+event)
			}
		}
	}
	// Clients fail fast while no process listens, so those failures say nothing.
	killed := s.outcomes.sum("excused: kill")
	if failed, all := s.outcomes.sum("excused")-killed, s.outcomes.sum("request")-killed; failed > all/10 {
		s.t.Errorf("%d of %d requests have failed, which is more than the faults account for", failed, all)
	}
}
