package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
)

func (r *response) decode(into any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.wantStatus(http.StatusOK).body), into); err != nil {
		r.t.Fatalf("%s: %v", r.label, err)
	}
}

// wantRules checks the rules in force, each written as "ROUTE/NAME".
func (p *larder) wantRules(want string) {
	p.t.Helper()
	var rules []struct{ Route, Name string }
	p.get("/larder/rules").decode(&rules)
	var names []string
	for _, rule := range rules {
		names = append(names, rule.Route+"/"+rule.Name)
	}
	if got := strings.Join(names, " "); got != want {
		p.t.Errorf("the rules are %q, want %q", got, want)
	}
}

func TestRulesAreSwitchedAndRetimedWithoutLosingObjects(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, numbered(hourFresh))
	p.wantKept(true, "/old")
	for _, name := range []string{"name: all", "name: site", "name: *"} {
		p.adjust(name, "state: disable").wantStatus(http.StatusOK)
		p.get("/old").wantCache("fwd=bypass")
		p.adjust(name, "state: enabled").wantStatus(http.StatusOK)
		p.get("/old").wantCache("hit").wantBody("1")
	}
	p.adjust("name: all", "ttl: 0").wantStatus(http.StatusOK)
	p.wantKept(true, "/new").wantCache("!ttl")
	p.get("/old").wantCache("hit", "ttl")

	p.adjust("name: nobody", "state: disable").wantStatus(http.StatusNotFound)
	for _, fields := range [][]string{{"name: all"}, {"state: disable"}, {"name: all", "state: of"}, {"name: *", "state: disable", "ttl: soon"}} {
		p.adjust(fields...).wantStatus(http.StatusBadRequest)
	}
	p.get("/new").wantCache("hit")
}

func TestRulesAreAddedReplacedAndDeleted(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, numbered()).addr), managerOn)
	p.wantRules("")
	p.putRule("a", `{"path": "/a", "ttl": "1h"}`).wantStatus(http.StatusCreated)
	p.putRule("b", `{"if": "{ path /b }", "ttl": 3600}`).wantStatus(http.StatusCreated)
	p.putRule("c", `{"route": "site", "after": "b"}`).wantStatus(http.StatusCreated)
	p.wantRules("site/b site/c site/a")
	p.putRule("c", `{"after": "a", "path": "/c"}`).wantStatus(http.StatusOK)
	p.wantKept(true, "/a")
	p.wantKept(true, "/b")

	p.putRule("a", p.get("/larder/rules/a").wantText(`"ttl": "1h"`).body).wantStatus(http.StatusOK)
	p.wantRules("site/b site/a site/c")
	p.get("/a").wantCache("fwd=uri-miss", "stored")
	p.get("/b").wantCache("hit")

	p.do(http.MethodDelete, "/larder/rules/b", "").wantStatus(http.StatusOK)
	p.do(http.MethodDelete, "/larder/rules/b", "").wantStatus(http.StatusNotFound)
	p.get("/larder/rules/b").wantStatus(http.StatusNotFound)
	p.putRule("b", `{"ttl": "1h"}`).wantStatus(http.StatusCreated)
	p.get("/b").wantCache("fwd=uri-miss")
}

func TestALiveRuleMayReadWhatNoRuleOfTheFileDoes(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, numbered(hourFresh)).addr), managerOn)
	p.putRule("counted", `{"if": "{ dst 127.0.0.1 } { src_http_req_rate ge 1 } { be_sess_rate ge 0 }"}`).wantStatus(http.StatusCreated)
	p.client.CloseIdleConnections()
	p.wantKept(true, "/page")
	p.putRule("posts", `{"methods": "POST", "key": "uri.body"}`).wantStatus(http.StatusCreated)
	p.do(http.MethodPost, "/search", "q")
	p.do(http.MethodPost, "/search", "q").wantCache("hit")
}

func TestABadRuleChangesNothing(t *testing.T) {
	t.Parallel()
	p := start(t, valueRoute, site(newOrigin(t, numbered(hourFresh)).addr), autoRule, managerOn)
	p.get("/page")
	for document, reason := range map[string]string{
		``: "must be a JSON object", `null`: "must be a JSON object", `[]`: "must be a JSON object", `{} {}`: "at byte 4",
		`{"tll": 1, "codes": 1}`: `did you mean "ttl"`, `{"ttl": null}`: "not null", `{"name": "other"}`: "make them the same",
		`{"route": "nowhere"}`: "no route is named", `{"before": "all"}`: "no other rule", `{"after": "values"}`: "no other rule",
		`{"before": "a", "after": "b"}`: "not both", `{"disk": "on"}`: "needs a zone with a dir",
		`{"route": "store", "force": true}`: "no meaning on a key-value route",
		`{"if": "{ src -f config.toml }"}`:  "only from the configuration file", `{"if": "{ env(HOME) -m found }"}`: "only from the configuration file",
	} {
		p.putRule("all", document).wantStatus(http.StatusBadRequest).wantText(reason)
	}
	p.putRule("new", `{}`).wantStatus(http.StatusBadRequest).wantText("route: is missing")
	p.putRule("a%20b", `{"route": "site"}`).wantStatus(http.StatusBadRequest).wantText("is not a name")
	p.putRule("all", strings.Repeat(" ", 65<<10)).wantStatus(http.StatusRequestEntityTooLarge)
	p.wantRules("store/values site/all")
	p.get("/page").wantCache("hit")
}

func TestReplacingOrDeletingAValueRuleDropsItsValues(t *testing.T) {
	t.Parallel()
	p := start(t, valueRoute, managerOn)
	p.do(http.MethodPut, "/kv/k", "value")
	p.adjust("name: values", "ttl: 1h").wantStatus(http.StatusOK)
	p.get("/kv/k").wantBody("value")
	p.putRule("values", `{"key": "GET.scheme.host.uri"}`).wantStatus(http.StatusOK)
	p.get("/kv/k").wantStatus(http.StatusNotFound)
	p.do(http.MethodPut, "/kv/k", "value").wantStatus(http.StatusOK)
	p.do(http.MethodDelete, "/larder/rules/values", "").wantStatus(http.StatusOK)
	p.do(http.MethodPut, "/kv/k", "value").wantStatus(http.StatusNotFound)
	p.putRule("values", `{}`).wantStatus(http.StatusCreated)
	p.get("/kv/k").wantStatus(http.StatusNotFound)
}

func TestTheFirstValueThatANewRuleTakesStays(t *testing.T) {
	t.Parallel()
	p := start(t, valueRoute, managerOn)
	for round := range 20 {
		target := fmt.Sprint("/kv/", round)
		rule := fmt.Sprintf(`{"if": "{ path %s }"}`, target)
		change := p.dial().send(rawHead("PUT /larder/rules/values", "Content-Type: application/json", fmt.Sprint("Content-Length: ", len(rule))), rule)
		// Until the change only the last round's path is taken. The first round's rule takes any.
		for taken := round == 0; !taken; {
			taken = p.do(http.MethodPut, target, "value").StatusCode != http.StatusNotFound
		}
		if change.response().wantStatus(http.StatusOK); round > 0 {
			p.get(target).wantBody("value")
		}
	}
}

func TestAFetchUnderAReplacedRuleIsNotStored(t *testing.T) {
	t.Parallel()
	held := newGate(t)
	o, p := startManaged(t, byTurns(held.holding(reply("old", hourFresh)), reply("new", hourFresh)))
	first := p.ask("GET /page")
	o.awaitCount(1)
	p.putRule("all", `{"ttl": "1m"}`).wantStatus(http.StatusOK)
	held.open()
	first.response().wantBody("old")
	p.visit("example.test/page").wantBody("new")
}

func TestChangedRulesOutliveAKillUntilTheFileChanges(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, numbered(hourFresh)))
	s.rule = fmt.Sprintf("%s\n%s\n[server]\nstate_dir = %q", writeThrough, managerOn, t.TempDir())
	p := s.start()
	p.visit("a.test/page")
	p.putRule("api", `{"path": "/api/**"}`).wantStatus(http.StatusCreated)
	p.adjust("name: api", "state: disable").wantStatus(http.StatusOK)
	p.putRule("all", `{"ttl": "2h"}`).wantStatus(http.StatusOK)
	p.kill()

	p = s.start()
	p.wantRules("site/api site/all")
	p.get("/larder/rules/api").wantText(`"enabled": false`)
	p.get("/larder/rules/all").wantText(`"ttl": "2h"`)
	p.visit("a.test/page").wantCache("fwd=uri-miss")

	s.rule = "ttl = '5m'\n" + s.rule
	p = s.restart(p)
	p.wantRules("site/api site/all")
	p.get("/larder/rules/all").wantText(`"ttl": "5m"`)
	p.awaitLog("overrides what was done through the manager")
}

func TestAPurgeThatACrashCutShortIsDoneBeforeAnyRequest(t *testing.T) {
	t.Parallel()
	s, state := newDiskSite(t, newOrigin(t, numbered(hourFresh))), t.TempDir()
	s.rule = fmt.Sprintf("%s\n[server]\nstate_dir = %q", writeThrough, state)
	p := s.start()
	p.visit("a.test/page").wantBody("1")
	p.stop()
	writeFile(t, state, "rules.json", `{"version": 1, "purges": [{"zone": "default", "rule": "all"}]}`)
	p = start(t, s.config())
	p.visit("a.test/page").wantBody("2")
	s.restart(p).visit("a.test/page").wantBody("2")
}

func TestRulesChangeUnderTraffic(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, func(w http.ResponseWriter, r *http.Request) { reply(r.URL.Path, hourFresh)(w, r) })
	var clients sync.WaitGroup
	for i := range 4 {
		clients.Go(func() {
			for n := range 50 {
				path := fmt.Sprint("/", n%5)
				page, pageErr := p.try(http.MethodGet, path, "")
				put, putErr := p.try(http.MethodPut, fmt.Sprint("/larder/rules/r", i), fmt.Sprintf(`{"ttl": %d, "after": "all"}`, n))
				_, purgeErr := p.try(http.MethodPut, "/larder/rules/all", `{}`)
				if pageErr != nil || putErr != nil || purgeErr != nil || page.body != path || put.StatusCode/100 != 2 {
					t.Errorf("round %d: %v, %v, %v", n, pageErr, putErr, purgeErr)
					return
				}
			}
		})
	}
	clients.Wait()
	if rules := p.get("/larder/rules").body; strings.Count(rules, `"ttl": "49s"`) != 4 {
		t.Errorf("a change is lost:\n%s", rules)
	}
}
