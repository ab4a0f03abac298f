package policy

import (
	"math/rand/v2"
	"testing"
	"time"
)

var (
	staleWhile = Options{Auto: true, UseStale: true}
	staleFor30 = Options{Auto: true, UseStale: true, StaleFor: 30 * time.Second}
	onError30  = Options{Auto: true, StaleIfError: 30 * time.Second}
)

// reuse is a response that is stored at t0 and asked for some seconds later.
type reuse[T any] struct {
	o               Options
	stored, request string
	after           int64
	want            T
}

func checkReuse[T comparable](t *testing.T, decide func(*Options, *Freshness, *Ask, int64) T, tests []reuse[T]) {
	t.Helper()
	for _, tt := range tests {
		f := store(t, &tt.o, tt.stored+`|ETag: "a"`)
		if got := decide(&tt.o, &f, askOf(t, &tt.o, tt.request), t0+tt.after*second); got != tt.want {
			t.Errorf("%q asked with %q after %d s: got %v, want %v", tt.stored, tt.request, tt.after, got, tt.want)
		}
	}
}

func TestUse(t *testing.T) {
	const swr = minute + ", stale-while-revalidate=10"
	checkReuse(t, Use, []reuse[Verdict]{
		{auto, minute, "", 59, Fresh},
		{auto, minute, "", 60, RevalidateStale},
		{auto, minute + ", no-cache", "", 0, RevalidateStale},
		{fixed, "Cache-Control: no-cache", "", 0, RevalidateStale},
		{forced, "Cache-Control: no-cache", "Authorization: x", 0, Fresh},
		{Options{}, minute, "", 1e9, Fresh},

		{auto, minute, "Authorization: x", 0, Pass},
		{auto, minute + ", public", "Authorization: x", 0, Fresh},
		{auto, minute, `If-Match: "a"`, 0, Pass},
		{auto, minute, "If-Unmodified-Since: @0", 0, Pass},

		{auto, swr, "", 69, ServeStaleAndRefresh},
		{auto, swr, "", 70, RevalidateStale},
		{auto, swr + ", must-revalidate", "", 61, RevalidateStale},
		{auto, swr + ", proxy-revalidate", "", 61, RevalidateStale},
		{auto, swr + ", s-maxage=60", "", 61, ServeStaleAndRefresh},
		{auto, swr + ", s-maxage=60, must-revalidate", "", 61, RevalidateStale},
		{staleFor30, "Cache-Control: s-maxage=60", "", 89, ServeStaleAndRefresh},
		{refresh, "Cache-Control: s-maxage=60", "Cache-Control: max-stale", 61, RevalidateStale},
		{onError30, minute, "", 61, RevalidateStale},
		{auto, "Cache-Control: max-age=0, stale-while-revalidate=10", "", 1, ServeStaleAndRefresh},
		{staleWhile, minute, "", 1e6, ServeStaleAndRefresh},
		{staleWhile, minute + ", must-revalidate", "", 61, RevalidateStale},
		{staleWhile, "Cache-Control: max-age=0", "", 1, RevalidateStale},
		{staleFor30, minute, "", 89, ServeStaleAndRefresh},
		{staleFor30, minute, "", 90, RevalidateStale},

		{auto, minute, "Cache-Control: no-cache, max-age=0, min-fresh=99", 1, Fresh},
		{auto, minute, "Pragma: no-cache", 1, Fresh},
		{auto, minute, "Cache-Control: max-stale", 61, RevalidateStale},
		{refresh, minute, "Cache-Control: no-cache", 1, RevalidateRequest},
		{refresh, minute, "Cache-Control: no-store", 1, Fresh},
		{refresh, minute, "Pragma: x, No-Cache", 1, RevalidateRequest},
		{refresh, minute, "Pragma: no-cache|Cache-Control: x", 1, Fresh},
		{refresh, minute, "Cache-Control: max-age=0", 0, RevalidateRequest},
		{refresh, minute, "Cache-Control: max-age=10", 9, Fresh},
		{refresh, minute, "Cache-Control: max-age=10", 11, RevalidateRequest},
		{refresh, minute + ", immutable", "Cache-Control: max-age=0", 1, Fresh},
		{refresh, minute + ", immutable", "Cache-Control: no-cache", 1, RevalidateRequest},
		{refresh, minute, "Cache-Control: min-fresh=20", 40, Fresh},
		{refresh, minute, "Cache-Control: min-fresh=20", 41, RevalidateRequest},
		{refresh, minute, "Cache-Control: max-stale", 1e6, ServeStale},
		{refresh, minute, "Cache-Control: max-stale=5", 65, ServeStale},
		{refresh, minute, "Cache-Control: max-stale, max-age=62", 65, RevalidateStale},
		{refresh, minute + ", must-revalidate", "Cache-Control: max-stale", 61, RevalidateStale},
		{refresh, "Cache-Control: max-age=0", "Cache-Control: max-stale", 1, RevalidateStale},
		{refresh, swr, "Cache-Control: max-stale=5", 66, RevalidateStale},
		{refresh, swr, "Cache-Control: max-age=999", 61, RevalidateStale},
	})
}

func TestUsableOnError(t *testing.T) {
	const sie = minute + ", stale-if-error=10"
	checkReuse(t, UsableOnError, []reuse[bool]{
		{auto, minute, "", 60, false},
		{auto, sie, "", 69, true},
		{auto, sie, "", 70, false},
		{auto, sie, "Authorization: x", 61, false},
		{auto, sie + ", must-revalidate", "", 61, false},
		{auto, sie + ", no-cache", "", 1, false},
		{auto, minute + ", stale-while-revalidate=10", "", 61, false},
		{staleWhile, minute, "", 61, false},
		{auto, sie + ", s-maxage=60", "", 69, true},
		{staleFor30, "Cache-Control: s-maxage=60", "", 89, true},
		{onError30, minute, "", 89, true},
		{onError30, minute, "", 90, false},
		{onError30, "Cache-Control: s-maxage=60", "", 61, false},
		{onError30, minute + ", must-revalidate", "", 61, false},
		{onError30, minute + ", proxy-revalidate", "", 61, false},
		{onError30, minute + ", no-cache", "", 61, false},
		{staleFor30, sie, "", 89, true},
		{staleFor30, sie, "", 90, false},
		{staleFor30, "Cache-Control: max-age=0", "", 1, false},
		{auto, minute, "Cache-Control: stale-if-error=10", 61, false},
		{refresh, minute, "Cache-Control: stale-if-error=10", 61, true},
		{refresh, minute, "Cache-Control: max-age=0", 1, true},
		{refresh, sie, "Cache-Control: no-cache", 1, false},
	})
}

func TestFailedRefreshEndsUseStaleWithoutATime(t *testing.T) {
	f := store(t, &staleWhile, minute)
	f.MarkRefreshFailed()
	if got := Use(&staleWhile, &f, &Ask{}, t0+61*second); got != RevalidateStale {
		t.Errorf("got %v", got)
	}
}

func TestDirectivesThatAlwaysHold(t *testing.T) {
	const all = "Cache-Control: no-store, only-if-cached, no-transform"
	if a := askOf(t, &auto, all); !a.NoStore() || !a.OnlyIfCached() || !a.NoTransform() {
		t.Errorf("without client_refresh: %+v", a)
	}
	if a := askOf(t, &forced, all); a.NoStore() {
		t.Error("force yields to no-store")
	}
}

func TestKeepUntil(t *testing.T) {
	tests := []struct {
		o      Options
		fields string
		want   int64
	}{
		{auto, minute, t0 + 60*second},
		{auto, minute + ", stale-while-revalidate=5, stale-if-error=9", t0 + 69*second},
		{auto, minute + ", stale-if-error=9, must-revalidate", t0 + 60*second},
		{auto, minute + `|ETag: "a"`, Never},
		{auto, minute + `, private="etag"|ETag: "a"`, t0 + 60*second},
		{refresh, minute, t0 + 60*second + maxStaleGrace},
		{staleWhile, minute, Never},
		{staleFor30, minute, t0 + 90*second},
		{Options{}, "", Never},
		{Options{Inactive: time.Second}, "", t0 + second},
		{Options{TTL: 50 * time.Millisecond, Inactive: time.Hour}, "", t0 + 50},
		{Options{TTL: time.Minute, Extend: [4]uint8{33, 33, 33, 33}}, "", Never},
	}
	for _, tt := range tests {
		f := store(t, &tt.o, tt.fields)
		if got := KeepUntil(&tt.o, &f, t0); got != tt.want {
			t.Errorf("%+v, %q: got %d, want %d", tt.o, tt.fields, got, tt.want)
		}
	}
}

func TestFreshnessSurvivesStorage(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		want := Freshness{-r.Int64(), r.Int64(), r.Uint64(), r.Uint32(), r.Uint32()}
		var got Freshness
		var stored [FreshnessSize]byte
		want.Put(stored[:])
		if got.Load(stored[:]); got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	}
}

func TestExtend(t *testing.T) {
	// The spans of a 100 s lifetime are 40-70, 70-90 and 90-100, with 10 s of grace.
	o := Options{TTL: 100 * time.Second, Extend: [4]uint8{30, 20, 10, 10}}
	tests := []struct {
		name     string
		requests []int64
		wantTTL  int64 // at the last request
	}{
		{"rising", []int64{50, 75, 80, 91, 92, 93, 105}, 95},
		{"the first span is not counted", []int64{1, 2, 39, 75, 91, 92, 110}, 90},
		{"too late", []int64{75, 91, 92, 111}, -11},
		{"level at the end", []int64{75, 91, 105}, -5},
		{"level at the start", []int64{50, 75, 91, 92, 105}, -5},
		{"the extension lasts", []int64{75, 91, 92, 105, 199}, 1},
		{"the counts start again", []int64{75, 91, 92, 105, 201}, -1},
		{"twice", []int64{75, 91, 92, 105, 175, 191, 192, 201}, 99},
	}
	for _, tt := range tests {
		var word uint64
		var ttl int64
		for _, at := range tt.requests {
			f := store(t, &o, "")
			word = Access(&o, &f, word, t0+at*second)
			ttl = f.TTL(t0 + at*second)
		}
		if ttl != tt.wantTTL {
			t.Errorf("%s: ttl %d, want %d", tt.name, ttl, tt.wantTTL)
		}
	}
}

func TestAccessWordDoesNotOverflow(t *testing.T) {
	if word := increment(counterMax, 0); word != counterMax {
		t.Errorf("a full counter became %#x", word)
	}
	o := Options{TTL: time.Second, Extend: [4]uint8{33, 33, 33, 33}}
	f := store(t, &o, "")
	spent := increment(increment(increment(maxExtensions<<extensionsBit, 1), 2), 2)
	now := t0 + (maxExtensions+1)*second
	if word := Access(&o, &f, spent, now); word != spent || f.TTL(now) > 0 {
		t.Errorf("extended past the limit: %#x", word)
	}
}

func BenchmarkFreshHit(b *testing.B) {
	f, req := store(b, &auto, minute), get(b, "Accept: */*")
	var stored [FreshnessSize]byte
	f.Put(stored[:])
	var ask Ask
	for b.Loop() {
		f.Load(stored[:])
		ask.Read(&auto, req)
		Use(&auto, &f, &ask, t0)
	}
}
