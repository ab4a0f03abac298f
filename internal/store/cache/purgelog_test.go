package cache

import (
	"fmt"
	"hash/maphash"
	"testing"

	"larder/internal/store/shared"
)

func TestALedgerVoidsWhatWasFetchedBeforeAPurge(t *testing.T) {
	key := []byte("key")
	o := &Object{label: appendLabel(nil, key, []byte("host"), []byte("/path"), nil, []byte("red blue"))}
	never := Purge{Match: func(*Label) bool { return false }}
	for name, c := range map[string]struct {
		note   func(*purgeLog, *shared.Date)
		covers bool
	}{
		"its key":    {func(l *purgeLog, d *shared.Date) { l.noteName(key, d) }, true},
		"its tag":    {func(l *purgeLog, d *shared.Date) { l.note(Purge{Tags: []string{"green", "blue"}}, d) }, true},
		"other tags": {func(l *purgeLog, d *shared.Date) { noteNames(l, d, maxExact) }, false},
		"its tag, and then too many others": {func(l *purgeLog, d *shared.Date) {
			l.noteName([]byte("red"), d)
			noteNames(l, d, maxExact)
		}, true},
		"all":             {func(l *purgeLog, d *shared.Date) { l.note(Purge{}, d) }, true},
		"something else":  {func(l *purgeLog, d *shared.Date) { l.note(never, d) }, false},
		"too many others": {func(l *purgeLog, d *shared.Date) { noteMany(l, never, d, maxListed+1) }, true},
	} {
		var h shared.History
		l := &purgeLog{seed: maphash.MakeSeed()}
		before, _ := h.Stamp(2 * clockSkew)
		c.note(l, h.Date())
		h.Advance(shared.Position{Time: 1})
		after, _ := h.Stamp(2 * clockSkew)
		if l.voids(before, o, key, clockSkew) != c.covers || l.voids(after, o, key, clockSkew) {
			t.Errorf("after a purge of %s, the wrong items are void", name)
		}
	}
}

func noteMany(l *purgeLog, p Purge, d *shared.Date, count int) {
	for range count {
		l.note(p, d)
	}
}

func noteNames(l *purgeLog, d *shared.Date, count int) {
	for n := range count {
		l.noteName(fmt.Append(nil, n), d)
	}
}
