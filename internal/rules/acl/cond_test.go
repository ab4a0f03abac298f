package acl

import (
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
)

func TestMatch(t *testing.T) {
	for text, want := range map[string]Result{
		"{ path_beg /Shop }":                   Yes,
		"{ req.body -m sub x } || { dst ::1 }": No,
		"{ status 203 }":                       Undecided,
		"!{ cache.hit }":                       Undecided,
		"{ be_conn ge 100 }":                   Undecided,
		"{ status 203 } { path_beg /Shop }":    Undecided,
		"{ status 203 } { path_beg /api }":     No,
		"{ status 203 } || { path_beg /Shop }": Yes,
		"{ status 203 } || { path_beg /api }":  Undecided,
	} {
		if got := mustCompile(t, newScope(), text).Match(fullEnv(t)); got != want {
			t.Errorf("%s: got %v, want %v", text, got, want)
		}
	}
}

func TestTheAbsentConditionHolds(t *testing.T) {
	var c *Cond
	if e := fullEnv(t); !c.Holds(e) || c.Match(e) != Yes || c.Needs() != 0 || c.Not().Holds(e) || c.Not().Match(e) != No {
		t.Error("a nil condition must hold and need nothing, and its opposite must not hold")
	}
}

func TestNeeds(t *testing.T) {
	for text, want := range map[string]Needs{
		"{ path /x } LOCALHOST { hdr(a) b }":            0,
		"{ req.body,lower x } || !{ dst_port 80 }":      NeedsBody | NeedsDst,
		"{ res.hdr_cnt(a) 1 }":                          NeedsResponse,
		"{ be_conn 1 } { fe_sess_rate 1 }":              NeedsUpstreamConns | NeedsListenerRate,
		"{ be_sess_rate 1 } { fe_conn 1 }":              NeedsUpstreamRate | NeedsListenerConns,
		"{ nbsrv 1 } { srv_is_up(two) }":                NeedsServers,
		"{ src_conn_cur 1 } { src_http_req_rate 1 }":    NeedsSourceConns | NeedsSourceRequestRate,
		"{ src_conn_rate 1 } { src_bytes_out_rate 1 } ": NeedsSourceConnRate | NeedsSourceBytesRate,
	} {
		if got := mustCompile(t, newScope(), text).Needs(); got != want {
			t.Errorf("%s: got %b, want %b", text, got, want)
		}
	}
}

func TestDefiningAgainAddsOnlyToLaterConditions(t *testing.T) {
	s := newScope()
	define(t, s, "static", "path_beg /css", "path_end .js")
	before := mustCompile(t, s, "static")
	define(t, s, "static", "path_end .png")
	define(t, s, "LOCALHOST", "src 10.0.0.0/8")
	wantHolds(t, s, fullEnv(t), "static LOCALHOST")
	if before.Holds(fullEnv(t)) {
		t.Error("a compiled condition changed")
	}
}

func define(t *testing.T, s *Scope, name string, tests ...string) {
	t.Helper()
	if err := s.Define(name, tests...); err != nil {
		t.Fatal(err)
	}
}

// With no, undecided and yes as 0, 1 and 2, Kleene's logic is min for and, max for or, and 2-x for not.
func TestLogicAgainstArithmetic(t *testing.T) {
	s, e := newScope(), fullEnv(t)
	define(t, s, "open", "always_false", "status 404")
	define(t, s, "settled", "status 404", "always_true")
	terms := []struct {
		text       string
		early, now int
	}{{"TRUE", 2, 2}, {"FALSE", 0, 0}, {"{ status 203 }", 1, 2}, {"{ be_conn 0 }", 1, 0}, {"open", 1, 0}, {"settled", 2, 2}}
	results := []Result{No, Undecided, Yes}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		var alternatives []string
		early, now := 0, 0
		for range 1 + random.IntN(3) {
			row, rowEarly, rowNow := "", 2, 2
			for range 1 + random.IntN(3) {
				term := terms[random.IntN(len(terms))]
				if random.IntN(2) == 0 {
					term.text, term.early, term.now = "!"+term.text, 2-term.early, 2-term.now
				}
				row, rowEarly, rowNow = row+" "+term.text, min(rowEarly, term.early), min(rowNow, term.now)
			}
			alternatives, early, now = append(alternatives, row), max(early, rowEarly), max(now, rowNow)
		}
		text := strings.Join(alternatives, " ||")
		c := mustCompile(t, s, text)
		if c.Match(e) != results[early] || c.Holds(e) != (now == 2) || c.Not().Match(e) != results[2-early] || c.Not().Holds(e) != (now == 0) {
			t.Fatalf("%s: got %v and %v, want %v and %v", text, c.Match(e), c.Holds(e), results[early], now == 2)
		}
	}
}

func TestEvaluationDoesNotAllocate(t *testing.T) {
	for _, e := range []*Env{fullEnv(t), targetEnv(t, "//a/../%62?tag=%41+")} {
		body, response := e.Body, e.Response
		for _, conditions := range truths {
			for _, text := range conditions {
				c := mustCompile(t, newScope(), text)
				allocations := testing.AllocsPerRun(200, func() {
					e.Reset()
					e.Body, e.Response = body, response
					c.Holds(e)
				})
				if allocations != 0 && !mayLoseItsPool(text) {
					t.Errorf("%s: %v allocations, want 0", text, allocations)
				}
			}
		}
	}
}

// mayLoseItsPool reports a regular expression under the race detector, which empties regexp's sync.Pool at random.
func mayLoseItsPool(text string) bool {
	info, ok := debug.ReadBuildInfo()
	race := ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	return race && (strings.Contains(text, "reg") || strings.Contains(text, "HTTP_URL_ABS"))
}

func TestOneConditionServesManyGoroutines(t *testing.T) {
	var group sync.WaitGroup
	for name, conditions := range truths {
		c := mustCompile(t, newScope(), strings.Join(conditions, "\n"))
		for range 4 {
			e := fullEnv(t)
			group.Go(func() {
				for range 50 {
					if !c.Holds(e) || c.Match(e) == No {
						t.Errorf("the conditions on %s do not hold together", name)
						return
					}
				}
			})
		}
	}
	group.Wait()
}
