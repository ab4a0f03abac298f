package e2e

import (
	"fmt"
	"net/http"
	"testing"
	"time"
)

func TestRuleSelectsTargets(t *testing.T) {
	t.Parallel()
	for line, kept := range map[string]map[string]bool{
		`path = "/product/*/detail.htm"`:        {"/product/7/detail.htm?x": true, "/product/7/8/detail.htm": false},
		`path = "/static/**/*.css"`:             {"/static/a.css": true, "/static/a/b/c.css": true, "/static/a.js": false},
		`path = "/v?/list"`:                     {"/v1/list": true, "/v10/list": false},
		`param_in = { brandId = [12, 13] }`:     {"/?brandId=12": true, "/?x=1&brandId=13": true, "/?brandId=120": false, "/": false},
		`param_not_in = { brandId = [10, 11] }`: {"/?brandId=12": true, "/?brandId=11": false, "/?brandId=%31%30": false},
		`start = 2020-01-01T00:00:00Z`:          {"/": true},
		`start = 2200-01-01T00:00:00Z`:          {"/": false},
		`end = 2020-01-01T00:00:00Z`:            {"/": false},
		`end = 2200-01-01T00:00:00Z`:            {"/": true},
		`enabled = false`:                       {"/": false},
		`memory = false`:                        {"/": false},
	} {
		t.Run(line, func(t *testing.T) {
			_, p := startCache(t, numbered(hourFresh), line)
			for target, want := range kept {
				p.wantKept(want, target)
			}
		})
	}
}

func TestFirstRuleThatAppliesDecides(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(), "enabled = false", `ttl = "4h"`,
		namedRule("never"), `path = "/live/**"`, "memory = false",
		namedRule("images"), `path = "/img/**"`, `ttl = "2h"`,
		namedRule("rest"), `ttl = "1h"`)
	p.wantKept(false, "/live/score")
	p.wantKept(true, "/img/a").wantLifetimeLeft(7200)
	p.wantKept(true, "/page").wantLifetimeLeft(3600)
}

func TestRuleStopsApplyingAtItsEnd(t *testing.T) {
	t.Parallel()
	end := time.Now().Add(2 * time.Second).UTC()
	_, p := startCache(t, numbered(hourFresh), "end = "+end.Format(time.RFC3339))
	eventually(t, "the rule is skipped", func() bool { return p.get("/").hasCache("fwd=bypass") })
}

func TestCodesChooseWhatIsStored(t *testing.T) {
	t.Parallel()
	for lines, kept := range map[string]map[int]bool{
		`ttl = "1h"`:                       {200: true, 301: false, 404: false},
		"ttl = \"1h\"\ncodes = [200, 404]": {200: true, 404: true, 410: false},
		"ttl = \"1h\"\ncodes = \"all\"":    {200: true, 302: true, 404: true, 500: true},
		`default_ttl = "1h"`:               {200: true, 404: true, 500: false},
	} {
		t.Run(lines, func(t *testing.T) {
			_, p := startCache(t, numbered(), lines)
			for status, want := range kept {
				p.wantKept(want, fmt.Sprint("/", status), fmt.Sprint("X-Status: ", status)).wantStatus(status)
			}
		})
	}
}

func TestOnlyForceStoresWhatIsPrivate(t *testing.T) {
	t.Parallel()
	for _, force := range []bool{false, true} {
		_, p := startCache(t, numbered(), `ttl = "1h"`, fmt.Sprint("force = ", force))
		p.wantKept(force, "/private", replying("Cache-Control: private")...)
		p.wantKept(force, "/no-store", replying("Cache-Control: no-store")...)
		p.wantKept(force, "/signed", "Authorization: Bearer a")
		p.wantKept(force, "/cookie", replying("Set-Cookie: id=1")...)
		p.get("/cookie").wantHeader("Set-Cookie")
		p.wantKept(false, "/star", replying("Vary: *")...)
	}
}

func TestSetCookieModes(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered("Cache-Control: public, max-age=3600"), `path = "/pass"`,
		namedRule("strip"), `path = "/strip"`, `set_cookie = "strip"`,
		namedRule("store"), `path = "/store"`, `set_cookie = "store"`)
	for _, target := range []string{"/pass", "/strip", "/store"} {
		p.get(target, replying("Set-Cookie: a=1", "Set-Cookie: b=2")...).wantHeader("Set-Cookie", "a=1", "b=2")
	}
	p.get("/pass").wantCache("fwd=uri-miss").wantHeader("Set-Cookie")
	p.get("/strip").wantCache("hit").wantHeader("Set-Cookie")
	p.get("/store").wantCache("hit").wantHeader("Set-Cookie", "a=1", "b=2")
}

// survivesUse reports whether an object that is asked for all the time is still the same after span. A pause of
// the machine can spoil an attempt, so each call takes a new object.
func (p *larder) survivesUse(span time.Duration) bool {
	target := fmt.Sprint("/", time.Now().UnixNano())
	first := p.get(target).body
	for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
		p.get(target)
	}
	return p.get(target).body == first
}

func TestExtendKeepsOnlyAnObjectInGrowingDemand(t *testing.T) {
	t.Parallel()
	// Each span is longer than the one before, so steady requests count as growing demand.
	_, p := startCache(t, numbered(), `ttl = "900ms"`, "extend = [10, 30, 55, 90]")
	p.get("/quiet").wantBody("1")
	eventually(t, "an object outlives its ttl", func() bool { return p.survivesUse(1200 * time.Millisecond) })
	p.get("/quiet").wantCache("fwd")
}

func TestInactiveDropsOnlyAnObjectLeftAlone(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh), `inactive = "900ms"`)
	p.get("/quiet").wantCache("stored")
	eventually(t, "an object in use stays", func() bool { return p.survivesUse(2 * time.Second) })
	p.get("/quiet").wantCache("fwd")
}

func TestCacheControlIsForClientsOnly(t *testing.T) {
	t.Parallel()
	const told = "private, max-age=8"
	_, p := startCache(t, numbered(hourFresh, firstTag), fmt.Sprintf("cache_control = %q", told))
	p.get("/").wantHeader("Cache-Control", told)
	p.get("/").wantLifetimeLeft(3600).wantHeader("Cache-Control", told)
	p.get("/", `If-None-Match: "v1"`).wantStatus(http.StatusNotModified).wantHeader("Cache-Control", told)
}

func TestGeneratedETagFollowsTheBody(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, byTurns(reply("a"), reply("a"), reply("b"), reply("c", firstTag)), `ttl = "1h"`, "etag = true")
	tag := p.wantKept(true, "/a").Header.Get("ETag")
	p.wantKept(true, "/same").wantHeader("ETag", tag)
	p.get("/a", "If-None-Match: "+tag).wantStatus(http.StatusNotModified)
	p.get("/other")
	p.get("/other", "If-None-Match: "+tag).wantStatus(http.StatusOK).wantBody("b")
	p.wantKept(true, "/own").wantHeader("ETag", `"v1"`)
}

func TestGeneratedLastModifiedAnswersConditions(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh), "last_modified = true")
	date := p.wantKept(true, "/").wantHeader("ETag").Header.Get("Last-Modified")
	p.get("/", "If-Modified-Since: "+date).wantStatus(http.StatusNotModified)
	p.get("/", "If-Modified-Since: "+dayBefore).wantBody("1")
	p.wantKept(true, "/own", replying("Last-Modified: "+modifiedDay)...).wantHeader("Last-Modified", modifiedDay)
}

func TestDefaultTTLAppliesOnlyWithoutAStatedLifetime(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(), `default_ttl = "10m"`)
	p.wantKept(true, "/silent").wantLifetimeLeft(600)
	p.wantKept(true, "/old", replying("Last-Modified: "+modifiedDay)...).wantLifetimeLeft(600)
	p.wantKept(true, "/stated", replying(hourFresh)...).wantLifetimeLeft(3600)
	p.wantKept(false, "/expired", replying("Expires: 0")...)
}

func TestHeuristicIsATenthOfTheAgeUpToItsLimit(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(), `path = "/off"`, "heuristic = false", namedRule("on"), `heuristic = "2h"`)
	now := time.Now().UTC()
	recent := replying("Date: "+now.Format(http.TimeFormat), "Last-Modified: "+now.Add(-10*time.Hour).Format(http.TimeFormat))
	p.wantKept(true, "/recent", recent...).wantLifetimeLeft(3600)
	p.wantKept(true, "/old", replying("Last-Modified: "+modifiedDay)...).wantLifetimeLeft(7200)
	p.wantKept(false, "/off", recent...)
	p.wantKept(false, "/undated")
}
