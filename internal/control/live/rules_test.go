package live

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"larder/internal/config"
	"larder/internal/config/load"
	"larder/internal/flow/route"
)

const file = `server.state_dir = "."
upstream.app.servers = "app:1"
acl.office = "src 10.0.0.0/8"
route = [
  { name = "site", upstream = "app", rule = [{ name = "a", ttl = 1 }, { name = "b", ttl = 2 }, { name = "c", ttl = 3 }] },
  { name = "store", kv = true, rule = [{ name = "v", ttl = 4 }] },
]`

// rig is Rules with a target that takes notes.
type rig struct {
	*Rules
	t       *testing.T
	table   *route.Table
	dropped []string
	until   int64
	tableAt int64 // when table was set, in Unix milliseconds
	dropErr error
}

func (r *rig) SetTable(t *route.Table) { r.table, r.tableAt = t, time.Now().UnixMilli() }

func (r *rig) DropRule(_ context.Context, zone *config.Zone, id uint32, until int64) error {
	r.until = until
	r.dropped = append(r.dropped, fmt.Sprint(zone.Name, id))
	return r.dropErr
}

func tryOpen(t *testing.T, dir, text string) (r *rig, err error) {
	cfg, err := load.Parse(filepath.Join(dir, "c.toml"), []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	r = &rig{t: t}
	r.Rules = New(slog.New(slog.DiscardHandler))
	err = r.Open(t.Context(), cfg, r)
	return r, err
}

func open(t *testing.T, dir, text string) *rig {
	t.Helper()
	r, err := tryOpen(t, dir, text)
	r.must(err)
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) restart(text string) *rig {
	r.t.Helper()
	r.must(r.Close())
	return open(r.t, r.dir.path, text)
}

func (r *rig) put(name, text string) error {
	var document map[string]any
	r.must(json.Unmarshal([]byte(text), &document))
	return r.apply(Put(name, document))
}

func (r *rig) apply(c Change) error {
	_, err := r.Apply(r.t.Context(), c)
	return err
}

// String lists the rules in force with their ttl, and ! before those that are off.
func (r *rig) String() string {
	var words []string
	for _, in := range r.table.Routes {
		words = append(words, in.Config.Name+":")
		for _, rule := range in.Config.Rules {
			words = append(words, fmt.Sprint(map[bool]string{false: "!"}[rule.Enabled], rule.Name, "=", load.Document(in.Config, rule)["ttl"]))
		}
	}
	return strings.Join(words, " ")
}

func (r *rig) want(rules string) {
	r.t.Helper()
	if r.String() != rules {
		r.t.Errorf("the rules are %q, want %q", r, rules)
	}
}

// changeAll makes one change of each kind.
func (r *rig) changeAll() {
	r.must(r.apply(Adjust("a", new(false), "1h")))
	r.must(r.put("b", `{"ttl": 20}`))
	r.must(r.put("new", `{"route": "site", "after": "b", "if": "office"}`))
	r.must(r.apply(Delete("v")))
}

const allChanged = "site: !a=1h b=20s new=auto c=3s store:"

func TestAnEditOfTheFileOverridesOnlyThatRule(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"ttl = 1", `ttl = "1s"`, allChanged},
		{"ttl = 1", "ttl = 9", "site: a=9s b=20s new=auto c=3s store:"},
		{"ttl = 2", "ttl = 9", "site: !a=1h b=9s new=auto c=3s store:"},
		{"ttl = 4", "ttl = 9", "site: !a=1h b=20s new=auto c=3s store: v=9s"},
		{`{ name = "b", ttl = 2 }, `, "", "site: !a=1h new=auto c=3s store:"},
		{`{ name = "c", ttl = 3 }`, `{ name = "d" }`, "site: !a=1h b=20s d=auto new=auto store:"},
		{`{ name = "a"`, `{ name = "new", ttl = 9 }, { name = "a"`, "site: new=9s !a=1h b=20s c=3s store:"},
		{`"site"`, `"shop"`, "shop: a=1s b=2s c=3s store:"},
	} {
		r := open(t, t.TempDir(), file)
		r.changeAll()
		r.restart(strings.Replace(file, c.old, c.new, 1)).want(c.want)
	}
}

func TestADropSparesTheNewRulesValuesAndNoneOfADeletedRule(t *testing.T) {
	r := open(t, t.TempDir(), file)
	if r.must(r.put("v", `{"ttl": 5}`)); r.until >= r.tableAt {
		t.Errorf("the new rule is in force from %d, and values are dropped until %d", r.tableAt, r.until)
	}
	if r.must(r.apply(Delete("v"))); r.until < r.tableAt {
		t.Errorf("the rule was in force until %d, and values are dropped only until %d", r.tableAt, r.until)
	}
}

func TestRandomChangesSurviveRestarts(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(words ...string) string { return words[random.IntN(len(words))] }
	name := func() string { return pick("a", "b", "c", "v", "x", "y", "z") }
	for range 10 {
		r := open(t, t.TempDir(), file)
		for range 30 {
			before, err := r.String(), error(nil)
			switch random.IntN(5) {
			case 0:
				err = r.apply(Delete(name()))
			case 1:
				err = r.apply(Adjust(pick(name(), "site", "*"), new(random.IntN(2) == 0), pick("", "1", "auto", "soon")))
			default:
				err = r.put(name(), pick(`{}`, `{"route": "site"}`, `{"route": "store", "ttl": 7}`,
					`{"route": "site", "`+pick("before", "after")+`": "`+name()+`"}`))
			}
			if err != nil {
				r.want(before)
			}
			if want := r.String(); random.IntN(3) == 0 {
				r = r.restart(file)
				r.want(want)
			}
		}
	}
}

func TestAnUnfinishedPurgeIsDoneAtTheNextStartAndOnlyThen(t *testing.T) {
	r := open(t, t.TempDir(), file)
	r.dropErr = errors.New("the disk fails")
	if err := r.put("b", `{"ttl": 20}`); !errors.Is(err, r.dropErr) {
		t.Errorf("the error is %v", err)
	}
	if r = r.restart(file); !slices.Equal(r.dropped, []string{fmt.Sprint("default", route.RuleID("b"))}) {
		t.Errorf("the start dropped %v", r.dropped)
	}
	if r = r.restart(file); r.dropped != nil {
		t.Errorf("the next start dropped %v", r.dropped)
	}
}

func TestAChangeThatCannotBeSavedIsNotMade(t *testing.T) {
	r := open(t, t.TempDir(), file)
	before := r.String()
	r.must(os.Mkdir(filepath.Join(r.dir.path, stateFile+".new"), 0o700))
	if err := r.apply(Delete("a")); err == nil || r.dropped != nil {
		t.Errorf("error %v, dropped %v", err, r.dropped)
	}
	r.want(before)
}

func TestUntouchedRulesKeepTheirIdentity(t *testing.T) {
	r := open(t, t.TempDir(), file)
	c := r.table.Routes[0].Rules[2].Config
	r.changeAll()
	r.must(r.apply(Adjust("c", new(true), "3s")))
	if r.table.Routes[0].Rules[3].Config != c {
		t.Error("the rule is another, so its fetches under way are not stored")
	}
}

func TestAddedRulesAreBounded(t *testing.T) {
	s := open(t, t.TempDir(), file).state
	for i := range maxAdded + 1 {
		if _, err := s.put(fmt.Sprint("r", i), map[string]any{"route": "site"}); (err != nil) != (i == maxAdded) {
			t.Fatalf("rule %d: %v", i, err)
		}
	}
}

func TestVersionOneIsReadAndWritten(t *testing.T) {
	const fixture = "testdata/v1"
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(fixture)); err != nil {
		t.Fatal(err)
	}
	r := open(t, dir, file)
	r.want(allChanged)
	got, err := os.ReadFile(filepath.Join(dir, stateFile))
	r.must(err)
	if want, _ := os.ReadFile(filepath.Join(fixture, stateFile)); string(got) != string(want) {
		t.Errorf("the format has changed:\n%s", got)
	}
}

func TestVersionTwoDatesItsDrops(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/v2")); err != nil {
		t.Fatal(err)
	}
	r := open(t, dir, file)
	r.want("site: a=1s b=2s c=3s store: v=9s")
	if !slices.Equal(r.dropped, []string{fmt.Sprint("kv", route.RuleID("v"))}) || r.until != 1_700_000_000_000 {
		t.Errorf("dropped %v until %d", r.dropped, r.until)
	}
}

func TestStateThatCannotBeHonouredStopsTheStart(t *testing.T) {
	for content, want := range map[string]string{
		`{"version": 3, "changes": 1}`: "version 3",
		`{"version": 1, "changes": [{"name": "n", "route": "site", "rule": {"if": "gone"}}]}`: `the saved rule "n" does not fit`,
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, stateFile), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := tryOpen(t, dir, file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", content, err)
		}
	}
}

func TestTwoProcessesCannotShareTheDirectory(t *testing.T) {
	r := open(t, t.TempDir(), file)
	if _, err := tryOpen(t, r.dir.path, file); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("the error is %v", err)
	}
	r.must(r.Close())
}
