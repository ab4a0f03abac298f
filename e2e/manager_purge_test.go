package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

// tagging adds the tags "all" and the path's last segment, in one header for the host a.test and the other elsewhere.
func tagging(handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if last := r.URL.Path[strings.LastIndex(r.URL.Path, "/")+1:]; r.Host == "a.test" {
			w.Header().Set("Surrogate-Key", "all "+last)
		} else {
			w.Header().Set("Cache-Tag", "all,"+last)
		}
		handler(w, r)
	}
}

func TestWhatEachSelectorCovers(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, tagging(numbered(hourFresh)))
	p := start(t, site(o.addr), namedRule("images"), `path = "/img/**"`, autoRule, managerOn)
	const plain, query, spelt, deep = "a.test/img/x.png", "a.test/img/x.png?w=1", "A.Test:81/%69mg//x.png", "a.test/img/d/y.gif"
	const other, page, dotted = "b.test/img/x.png", "a.test/page", "b.test/.well-known"
	all := []string{plain, query, spelt, deep, other, page, dotted}
	p.wantGone("the start", all, all...)
	for selector, gone := range map[string][]string{
		"name: *":                                all,
		"name: site|nuster-host: b.test":         all,
		"name: images|name: all|tag: page":       {plain, query, spelt, deep, other},
		"tag: x.png|prefix: /":                   {plain, query, spelt, other},
		"tag: page, y.gif":                       {deep, page},
		"tag: all|nuster-host: b.test":           {other, dotted},
		"tag: x":                                 {},
		"prefix: /img/x|glob: /**":               {plain, query, spelt, other},
		"prefix: /img/x.png?w":                   {query},
		"prefix: /.":                             {dotted},
		"prefix: /%69mg/|nuster-host: b.test":    {other},
		"glob: /img/*|path: /page":               {plain, query, spelt, other},
		"glob: /**/?.gif":                        {deep},
		"path: /img/x.png|Host: a.test|regex: .": {plain, query, spelt},
		"path: /img/./x.png|nuster-host: *":      {plain, query, spelt, other},
		"path: /img/x.png":                       {},
		`regex: ^/img/.*\.png$|Host: b.test`:     {other},
		"regex: %69|nuster-host: a.test":         {spelt},
		"nuster-host: A.TEST.|Host: b.test":      {plain, query, spelt, deep, page},
		"nuster-host: a.test:80":                 {plain, query, deep, page},
		"mode: cache|Host: a.test:81":            {spelt},
		"mode: nosql|name: *":                    {},
	} {
		p.purge(strings.Split(selector, "|")...).wantHeader("Purged", fmt.Sprint(len(gone)))
		p.wantGone(selector, all, gone...)
	}
}

func TestABadPurgeRemovesNothing(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, numbered(hourFresh))
	p.get("/page")
	for selector, reason := range map[string]string{
		"X-None: 1": "say what to purge", "soft: true": "say what to purge", "regex: (": "regex: ", "glob: *.png": "start it with /",
		"mode: all": "neither cache nor nosql", "name: *|soft: yes": "neither true nor false", "path: |mode: cache": "path: is empty",
		"prefix: /|nuster-host: ": "nuster-host: is empty", "tag: ,": "names no tag",
	} {
		p.do(http.MethodDelete, "/larder", "", strings.Split(selector, "|")...).wantStatus(http.StatusBadRequest).wantText(reason)
	}
	p.do(http.MethodDelete, "/larder", "", "name: nobody").wantStatus(http.StatusNotFound)
	p.do(http.MethodPut, "/larder", "").wantStatus(http.StatusMethodNotAllowed).wantHeader("Allow", "DELETE, GET, HEAD, POST")
	p.get("/larder/nothing").wantStatus(http.StatusNotFound)
	p.get("/page").wantCache("hit")
}

func TestPurgesReachObjectsThatOtherURLsStored(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered(hourFresh))
	route := func(name, lines string) string {
		return fmt.Sprintf("[[route]]\nname = %q\nupstream = 'app'\nhosts = '*.%s'\n%s\n", name, name, lines)
	}
	p := start(t, route("one", "cache_key = 'k'\n[[route.rule]]"), route("two", "cache_key = 'k'\n[[route.rule]]"),
		route("bare", "[[route.rule]]\nkey = 'path'"), site(o.addr), autoRule, managerOn)
	all := []string{"a.one/p", "a.bare/p?x", "a.test/p"}
	p.wantGone("the start", all, all...)
	for selector, gone := range map[string]string{
		"nuster-host: b.two": all[0], "name: two": all[0], "path: /p|Host: b.bare": all[1], "prefix: /p?y": all[1], "name: site": all[2],
	} {
		p.purge(strings.Split(selector, "|")...)
		p.wantGone(selector, all, gone)
	}
}

// everyPurge has each way to remove /film, which the rule "all" has stored with the tag "film".
var everyPurge = []string{"PURGE", "name: all", "name: site", "name: *", "tag: film", "prefix: /fi", "glob: /f*", "path: /film", "regex: lm$", "mode: cache"}

func (p *larder) purgeFilm(how string) {
	p.t.Helper()
	if how == "PURGE" {
		p.do(how, "/film", "", "Host: a.test")
	} else {
		p.purge(how, "Host: a.test")
	}
}

func TestEveryPurgeCoversVariantsAndPartsInEveryTier(t *testing.T) {
	t.Parallel()
	for _, how := range everyPurge {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			// Every version has one validator, so a part that outlives a purge shows as wrong bytes.
			s := newDiskSite(t, newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
				body := pattern{size: 3 * mediaPart}
				_, _ = fmt.Sscan(r.Header.Get("X-Seed"), &body.seed)
				body.serve(hourFresh, firstTag, "Vary: X-Kind", "Surrogate-Key: film")(w, r)
			}))
			s.rule = writeThrough + "\n" + managerOn
			p, body := s.start(), pattern{size: 3 * mediaPart}
			wantNew := func() {
				t.Helper()
				body.seed++
				for _, kind := range []string{"X-Kind: a", "X-Kind: b"} {
					seed := fmt.Sprint("X-Seed: ", body.seed)
					p.visit("a.test/film", kind, seed, rangeField(partSpan(1, 2))).wantBody(body.slice(mediaPart, 2*mediaPart))
					p.visit("a.test/film", kind, seed).wantPattern(body)
					p.visit("a.test/film", kind, seed).wantCache("hit").wantHeader("Surrogate-Key")
				}
			}
			wantNew()
			p.purgeFilm(how)
			wantNew()

			p.stop()
			p = start(t, s.config()) // The objects are on disk alone, and the index may be loading.
			p.purgeFilm(how)
			p.kill()
			p = s.start()
			wantNew()

			p.purgeFilm(how)
			p.kill()
			p = s.start()
			wantNew()
		})
	}
}

func TestEveryPurgeCoversAFetchUnderWay(t *testing.T) {
	t.Parallel()
	for _, how := range everyPurge {
		for _, headSent := range []bool{false, true} {
			t.Run(fmt.Sprint(how, " ", headSent), func(t *testing.T) {
				t.Parallel()
				held := newGate(t)
				old := held.holding(reply("old page", hourFresh))
				if headSent {
					old = held.between("old", " page", hourFresh)
				}
				o, p := startManaged(t, tagging(byTurns(old, reply("new page", hourFresh))))
				first := p.dial().send("GET /film HTTP/1.1\r\nHost: a.test\r\n\r\n")
				o.awaitCount(1)
				if headSent {
					started := first.responseHead(http.MethodGet).wantNext("old")
					p.purgeFilm(how)
					p.visit("a.test/film").wantBody("new page")
					held.open()
					started.finish().wantBody("old page")
				} else {
					p.purgeFilm(how)
					held.open()
					first.response().wantStatus(http.StatusOK)
				}
				p.visit("a.test/film").wantBody("new page")
			})
		}
	}
}

func TestThePurgeMethodFindsWhatALaterRuleStored(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered(hourFresh))
	p := start(t, site(o.addr), namedRule("errors"), `if = "{ status 404 }"`, namedRule("users"), `key = "path.cookie_user"`,
		managerOn, `purge_method = "BAN"`)
	p.wantKept(true, "/page", "Cookie: user=a")
	p.wantKept(true, "/page", "Cookie: user=b")
	p.do("BAN", "/page", "", "Cookie: user=a").wantStatus(http.StatusOK)
	p.do("BAN", "/page", "", "Cookie: user=a").wantStatus(http.StatusNotFound)
	o.wantCount(2)
	p.get("/page", "Cookie: user=a").wantCache("fwd")
	p.get("/page", "Cookie: user=b").wantCache("hit")
}

func TestASoftPurgeRevalidatesEvenAfterAKill(t *testing.T) {
	t.Parallel()
	body := pattern{1, 100}
	o := newOrigin(t, body.film("Cache-Tag: film"))
	s := newDiskSite(t, o)
	s.rule = writeThrough + "\n" + managerOn
	p := s.start()
	p.visit("a.test/film")
	for _, how := range []string{"tag: film", "prefix: /film"} {
		p.purge(how, "soft: true").wantHeader("Purged", "1")
		p.visit("a.test/film").wantCache("fwd=stale", "fwd-status=304").wantPattern(body).wantHeader("Cache-Tag")
		p.visit("a.test/film").wantCache("hit")
	}
	p.purge("tag: film", "soft: true")
	p.kill()
	s.start().visit("a.test/film").wantCache("fwd").wantPattern(body)
}

func TestTagsNeverReachClients(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, numbered("Surrogate-Key: a", "Cache-Tag: b"))
	for _, control := range []string{hourFresh, "Cache-Control: no-store"} {
		for _, method := range []string{"HEAD", "GET", "GET", "HEAD", "POST"} {
			p.do(method, "/page", "", replying(control)...).wantHeader("Surrogate-Key").wantHeader("Cache-Tag")
		}
	}
}

func TestValuesArePurgedOnlyWhenAskedFor(t *testing.T) {
	t.Parallel()
	p := start(t, valueRoute, site(newOrigin(t, numbered(hourFresh)).addr), autoRule, managerOn)
	for selector, status := range map[string]int{
		"name: *": 200, "prefix: /": 200, "mode: cache": 200, "path: /kv/k": 200, "name: site": 200, "path: /kv/j|mode: nosql": 200,
		"name: *|mode: nosql": 404, "name: store": 404, "name: values": 404, "mode: nosql": 404, "glob: /kv/*|mode: nosql": 404,
	} {
		p.do(http.MethodPut, "/kv/k", "value").wantStatus(http.StatusOK)
		p.purge(strings.Split(selector, "|")...)
		if got := p.get("/kv/k").StatusCode; got != status {
			t.Errorf("after %s the value has status %d, want %d", selector, got, status)
		}
	}
	p.do(http.MethodPut, "/kv/k", "value")
	p.do(http.MethodDelete, "/larder", "", "name: values", "soft: true").wantStatus(http.StatusBadRequest)
	p.do(http.MethodDelete, "/larder", "", "mode: nosql", "soft: true").wantStatus(http.StatusBadRequest)
	p.get("/kv/k").wantBody("value")
}
