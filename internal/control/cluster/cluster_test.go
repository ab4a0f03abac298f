package cluster

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"larder/internal/config"
	"larder/internal/store/cache"
)

func TestACheckpointOfVersion1IsReadInItsNamespace(t *testing.T) {
	for namespace, want := range map[string]position{"larder": {0x70dbe7c686a6a4db, 1797743394117, 2}, "other": {}} {
		cfg := &config.Config{Cluster: &config.Cluster{Namespace: namespace}, Zones: []*config.Zone{{Name: "z", Dir: "testdata"}}}
		if got := readCheckpoints(cfg, slog.New(slog.DiscardHandler))["z"].at; got != want {
			t.Errorf("%s: got %v, want %v", namespace, got, want)
		}
	}
}

func TestACheckpointIsReadAsItWasWrittenOrNotAtAll(t *testing.T) {
	z := &config.Zone{Name: "z", Dir: t.TempDir()}
	cfg := &config.Config{Cluster: &config.Cluster{Namespace: "larder"}, Zones: []*config.Zone{z}}
	want := checkpoint{position{1, 2, 3}, 1<<63 + 1, 4}
	if err := writeCheckpoint(z, "larder", want); err != nil {
		t.Fatal(err)
	}
	text, _ := os.ReadFile(checkpointPath(z))
	if fixture, err := os.ReadFile("testdata/summed/" + checkpointName); err != nil || !bytes.Equal(text, fixture) {
		t.Fatalf("the format has changed: %s%v", text, err)
	}
	if got := readCheckpoints(cfg, slog.New(slog.DiscardHandler))["z"]; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	for bit := range 8 * len(text) {
		damaged := bytes.Clone(text)
		damaged[bit/8] ^= 1 << (bit % 8)
		if err := os.WriteFile(checkpointPath(z), damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		var log bytes.Buffer
		if got, found := readCheckpoints(cfg, slog.New(slog.NewTextHandler(&log, nil)))["z"]; found && got != want || found == (log.Len() > 0) {
			t.Errorf("%q gives %v, and the log has %q", damaged, got, &log)
		}
	}
}

func TestWhereANodeResumes(t *testing.T) {
	x := streamRange{entries: []entry{{at: position{2, 100, 0}, digest: 1}}, last: position{2, 100, 0}, skew: -1000}
	for why, c := range map[string]struct {
		from checkpoint
		want uint64
	}{
		"the entry is still there":    {checkpoint{position{1, 100, 0}, 1, 1050}, 100},
		"another has its id":          {checkpoint{position{1, 100, 0}, 3, 1050}, 50},
		"the clock has gone back":     {checkpoint{position{1, 200, 0}, 3, 1050}, 50},
		"the clock has gone on":       {checkpoint{position{1, 200, 0}, 3, 1250}, 200},
		"the mark has no time":        {checkpoint{at: position{1, 200, 0}}, 200},
		"it is ahead of what it read": {checkpoint{position{2, 200, 0}, 0, 1050}, 200},
	} {
		if got := x.resume(c.from); got.Time != c.want {
			t.Errorf("%s: got %v", why, got)
		}
	}
}

func TestLossIsToldFromTrimming(t *testing.T) {
	at := func(time uint64) position { return position{1, time, 0} }
	for _, c := range []struct {
		p             position
		trimmed, lost bool
	}{
		{at(20), true, false}, {at(5), true, false}, {at(5), false, true}, {at(15), true, true}, {at(25), true, true},
		{position{2, 5, 0}, false, false}, {position{2, 15, 0}, false, true}, {position{}, false, false},
	} {
		x := streamRange{entries: []entry{{at: at(10)}, {at: at(20)}}, first: at(10), last: at(20), length: 2, added: 2}
		if c.trimmed {
			x.added++
		}
		if x.lost(checkpoint{at: c.p}) != c.lost {
			t.Errorf("%+v: lost is %t", c, !c.lost)
		}
	}
}

func TestTheRulesThatANodeChooses(t *testing.T) {
	first, kept, gone := position{1, 10, 0}, position{1, 11, 0}, position{1, 9, 0}
	const mine, edited, shield = "edge.a:1", "edge.a:2", "node.a:1"
	for why, c := range map[string]struct {
		own    snapshot
		others []snapshot // the first is to be chosen
	}{
		"a new node takes any":         {snapshot{file: mine}, []snapshot{{shield, 3, gone}}},
		"its own file comes first":     {snapshot{file: mine}, []snapshot{{mine, 3, gone}, {edited, 3, gone}, {shield, 3, gone}}},
		"then its own kind":            {snapshot{file: mine}, []snapshot{{edited, 3, gone}, {shield, 3, gone}}},
		"the stream completes its own": {snapshot{mine, 2, kept}, []snapshot{{mine, 2, kept}, {shield, 3, kept}}},
		"nothing completes its own":    {snapshot{mine, 2, gone}, []snapshot{{shield, 3, kept}, {mine, 2, gone}}},
		"an earlier epoch's has more":  {snapshot{mine, 1, kept}, []snapshot{{mine, 7, position{2, 5, 0}}}},
	} {
		if got := choose(c.own, c.others, first); got != c.others[0] {
			t.Errorf("%s: got %v", why, got)
		}
	}
}

func TestAUnionCoversWhatItsTasksDo(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	covers := func(p cache.Purge, l *cache.Label) bool {
		tagged := slices.ContainsFunc(strings.Fields(string(l.Tags)), func(tag string) bool { return slices.Contains(p.Tags, tag) })
		return (len(p.Tags) == 0 || tagged) && (p.Match == nil || p.Match(l))
	}
	for range 500 {
		var tasks []*task
		for range 1 + random.IntN(4) {
			tag, rule := random.IntN(5), random.Uint32N(5)
			next := &task{meaning: fmt.Sprint(tag, rule)}
			if tag > 0 {
				next.purge.Tags = []string{fmt.Sprint(tag), "all"}
			}
			if rule > 0 {
				next.purge.Match = func(l *cache.Label) bool { return l.Rule == rule }
			}
			tasks = append(tasks, next)
		}
		l := &cache.Label{Rule: random.Uint32N(5), Tags: fmt.Append(nil, random.IntN(5), random.IntN(5))}
		if want := slices.ContainsFunc(tasks, func(t *task) bool { return covers(t.purge, l) }); covers(union(tasks), l) != want {
			t.Fatalf("the union of %d tasks covers %+v: %t", len(tasks), l, !want)
		}
	}
}

func TestABacklogHoldsThePositionBackAlsoWhenItOverflows(t *testing.T) {
	var b backlog
	b.add(1, &task{after: position{1, 5, 0}}, &task{after: position{1, 3, 0}})
	if got := b.limit(position{1, 9, 0}); got.Time != 3 || len(b.tasks) != 1 || !b.overflowed {
		t.Errorf("the limit is %v of %+v", got, b)
	}
	b.add(1, &task{after: position{2, 1, 0}})
	if got := b.limit(position{2, 2, 0}); got != (position{1, 3, 0}) {
		t.Errorf("the limit is %v in a new epoch with lower ids", got)
	}
}
