package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
)

func TestTheManagersManualPrintsWhatItShows(t *testing.T) {
	t.Parallel()
	config, sessions := readManual(t, "manager.md")
	start(t, strings.ReplaceAll(config, "127.0.0.1:3000", newOrigin(t, numbered(hourFresh, firstTag)).addr)).wantSessions(sessions)
}

func TestNustersCurlLinesWork(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered())
	p := start(t, strings.Replace(site(o.addr), `"site"`, `"app1b"`, 1),
		namedRule("r1"), "ttl = 60", `if = "{ path_beg /imgs/ }"`, namedRule("r2"), "ttl = 60", managerOn, `uri = "/nuster"`)
	curl := func(arguments string) {
		t.Helper()
		if got := p.shell("curl -si --connect-to ::" + p.addr + " " + arguments); !strings.HasPrefix(got, "HTTP/1.1 200") {
			t.Errorf("curl %s:\n%s", arguments, got)
		}
	}
	const image, sized, ported, test = "127.0.0.1/imgs/test.jpg", "127.0.0.1/imgs/test.jpg?w=120", "127.0.0.1:8080/imgs/test.jpg", "example.com/test"
	const manager = " http://127.0.0.1/nuster"
	all := []string{image, sized, ported, test}
	p.wantGone("the start", all, all...)
	for _, step := range []struct {
		arguments string
		gone      []string
	}{
		{manager, nil},
		{`-X POST -H "name: app1b" -H "state: disable"` + manager, all},
		{`-X POST -H "name: *" -H "state: enable"` + manager, nil},
		{`-X POST -H "name: r2" -H "ttl: 2h"` + manager, nil},
		{`-X POST -H "name: r1" -H "ttl: 0" -H "state: enabled"` + manager, nil},
		{`-XPURGE http://127.0.0.1/imgs/test.jpg`, all[:1]},
		{`-XPURGE -H "Host: example.com" http://127.0.0.1/test`, all[3:]},
		{`-X DELETE -H "name: *"` + manager, all},
		{`-X DELETE -H "name: app1b"` + manager, all},
		{`-X DELETE -H "name: r1"` + manager, all[:3]},
		{`-X DELETE -H "nuster-host: 127.0.0.1:8080"` + manager, all[2:3]},
		{`-X DELETE -H "path: /imgs/test.jpg"` + manager, all[:3]},
		{`-X DELETE -H "path: /imgs/test.jpg" -H "nuster-host: 127.0.0.1:8080"` + manager, all[2:3]},
		{`-X DELETE -H "regex: ^/imgs/.*\.jpg$"` + manager, all[:3]},
		{`-X DELETE -H "name: r2" -H "path: /imgs/test.jpg"` + manager, all[3:]},
		{`-X DELETE -H "name: r2" -H "name: r1"` + manager, all[3:]},
	} {
		curl(step.arguments)
		p.wantGone(step.arguments, all, step.gone...)
	}
	curl(`-X POST -H "name: r1" -H "state: disable"` + manager)
	p.get("/nuster").wantText(
		"**PROXY cache app1b**\napp1b.rule.r1:                  state=off memory=on  disk=off   ttl=0\n",
		"app1b.rule.r2:                  state=on  memory=on  disk=off   ttl=7200\n")
}

func TestStatisticsCountEachKindOfRequest(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("page", hourFresh))
	p := start(t, valueRoute, site(o.addr), autoRule, `path = "/page"`, managerOn, "[zone.default]\ndir = 'cache'")
	for _, path := range []string{"/page", "/page", "/page", "/other"} {
		p.get(path)
	}
	for _, method := range []string{"POST", "PUT", "GET", "DELETE"} {
		p.do(method, "/kv/k", "value")
	}
	want := map[string]string{
		"nuster.cache": "on", "nuster.nosql": "on", "manager.uri": "/larder", "manager.purge_method": "PURGE",
		"dict.cache.used": "1", "dict.nosql.sync_idx": "0", "store.memory.cache.size": "268435456", "store.memory.nosql.count": "0",
		"store.disk.cache.loaded": "yes", "stats.cache.total": "4", "stats.cache.hit": "2", "stats.cache.fetch": "1",
		"stats.cache.bypass": "1", "stats.cache.abort": "0",
		"stats.nosql.total": "4", "stats.nosql.get": "1", "stats.nosql.post": "2", "stats.nosql.delete": "1",
	}
	report := p.get("/larder").wantHeader("Cache-Control", "no-store").wantText(
		"**NUSTER**\n", "\n\n**MANAGER**\n", "**DICT**", "**STORE MEMORY**", "**STORE DISK**", "**STATS**", "**PROXY nosql store**")
	for key, value := range want {
		report.wantText(fmt.Sprintf("\n%-32s%s\n", key+":", value))
	}
	if !regexp.MustCompile(`stats.cache.bytes: +[1-9]`).MatchString(report.body) {
		t.Error("the hits have no bytes")
	}
	var stats struct {
		Connections int
		Routes      map[string]struct {
			Hits  int
			Rules map[string]struct{ Hits int }
		}
		Zones map[string]struct{ Memory struct{ Entries int } }
	}
	p.get("/larder/stats").wantHeader("Content-Type", "application/json").decode(&stats)
	if site := stats.Routes["site"]; stats.Connections < 1 || site.Hits != 2 || site.Rules["all"].Hits != 2 || stats.Zones["default"].Memory.Entries != 1 {
		t.Errorf("the statistics are %+v", stats)
	}
	p.do(http.MethodHead, "/larder/stats", "").wantStatus(http.StatusOK).wantBody("")
}

func TestWarmingFetchesThroughOurOwnRoutes(t *testing.T) {
	t.Parallel()
	o, stranger := newOrigin(t, numbered(hourFresh)), newOrigin(t, numbered())
	p := start(t, site(o.addr), `hosts = "a.test"`, autoRule, managerOn)
	urls := []string{"http://" + stranger.addr + "/"}
	for i := range 20 {
		urls = append(urls, fmt.Sprint(passScheme(), "://a.test/a%20b?n=", i))
	}
	list, err := json.Marshal(urls)
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"stored", "hit"} {
		var results []struct {
			URL, Cache string
			Status     int
		}
		p.do(http.MethodPost, "/larder/warm", string(list)).decode(&results)
		for i, url := range urls {
			if r := results[i]; r.URL != url || (r.Status == http.StatusOK && strings.Contains(r.Cache, want)) != (i > 0) {
				t.Errorf("%s: %+v", url, r)
			}
		}
	}
	p.visit("a.test/a%20b?n=7").wantCache("hit")
	for _, bad := range []string{`{}`, `[1]`, `["/a"]`, `["file:///a"]`, `["http://u:p@a.test/"]`, "[" + strings.Repeat(`"http://a.test/",`, 1000) + `""]`} {
		p.do(http.MethodPost, "/larder/warm", bad).wantStatus(http.StatusBadRequest)
	}
	p.do(http.MethodPost, "/larder/warm", `["http://a.test/?a b"]`)
	o.wantCount(20)
	stranger.wantCount(0)
}

func TestPurgeAndStatsCommands(t *testing.T) {
	t.Parallel()
	table := []string{`token = "secret"`, `purge_method = "BAN"`}
	o, p := startManaged(t, numbered(hourFresh), table...)
	dir, manager := t.TempDir(), p.url("/larder")
	writeFile(t, dir, "c.toml", fmt.Sprintf("listener = [{ bind = %q }]\n%s\n[manager]\n%s", p.addr, site(o.addr), strings.Join(table, "\n")))
	all := []string{"a.test/x", "b.test/x", "b.test/y"}
	p.wantGone("the start", all, all...)
	for arguments, gone := range map[string][]string{
		"-path /x": all[:2], "-path /x -host b.test": all[1:2], "-host b.test": all[1:], "-name all": all, "http://b.test/y": all[2:], "-kv -glob /*": nil,
	} {
		wantCommand(t, dir, 0, "purged ", append([]string{"purge", "-f", "c.toml"}, strings.Fields(arguments)...)...)
		p.wantGone(arguments, all, gone...)
	}
	wantCommand(t, dir, 0, `"hits"`, "stats", "-json", "-manager", manager, "-token", "secret")
	wantCommand(t, dir, 1, "401", "stats", "-manager", manager, "-token", "wrong")
	wantCommand(t, dir, 1, "404", "purge", "-f", "c.toml", "-name", "nobody")
	wantCommand(t, dir, 1, "not the manager's", "purge", "-manager", p.url("/elsewhere"), "-name", "*")
	wantCommand(t, dir, 2, "one selector", "purge", "-f", "c.toml", "-tag", "a", "-path", "/b")
	wantCommand(t, dir, 2, "is empty", "purge", "-f", "c.toml", "-host", "a.test", "-path", "")
	wantCommand(t, dir, 0, "Selectors:", "purge", "-h")
	if got := p.shell("LARDER_TOKEN=secret larder stats"); !strings.Contains(got, "**STATS**") {
		t.Errorf("with the environment's settings: %s", got)
	}
}

func TestTheUpstreamOptionTurnsTheManagerOn(t *testing.T) {
	t.Parallel()
	p := startFlags(t, "-upstream", newOrigin(t, numbered(hourFresh)).addr)
	p.wantKept(true, "/page")
	p.do("PURGE", "/page", "").wantStatus(http.StatusOK)
	p.wantRules("site/all")
}
