package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestStatusPageIsGuardedAndMayNotBeFramed(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, reply("ok"), `token = "secret"`)
	const token = "Authorization: Bearer secret"
	p.get("/larder/status").wantStatus(http.StatusUnauthorized)
	p.do(http.MethodPost, "/larder/status", "", token).wantStatus(http.StatusMethodNotAllowed)
	p.do(http.MethodHead, "/larder/status", "", token).wantStatus(http.StatusOK).wantBody("")
	r := p.get("/larder/status", token).wantHeader("Content-Type", "text/html; charset=utf-8").wantHeader("X-Frame-Options", "DENY")
	policy := r.Header.Get("Content-Security-Policy")
	wantInOutput(t, policy, "default-src 'none'", "script-src 'sha256-", "connect-src 'self'", "frame-ancestors 'none'")
	if strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is lax: %s", policy)
	}
}

// markup is text from the server that must not become an element.
const markup = "<img/src=x>"

// One browser serves all the steps, as starting it costs more than they do.
func TestStatusPageInChromium(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	o := newOrigin(t, reply("ok", "Cache-Control: max-age=600", "ETag: \"1\"", "Surrogate-Key: news"))
	p := start(t, valueRoute, site(o.addr),
		namedRule("zebra"), fmt.Sprintf("path = '/%s/%s'", markup, strings.Repeat("long", 30)),
		namedRule("10"), "path = '/ten'", namedRule("site"), "path = '/site'", autoRule,
		defaultZone(8*mib), fmt.Sprintf("dir = %q\ndisk = '64m'", t.TempDir()), managerOn)
	b.open(p.url("/larder/status"))
	b.awaitText("#link", "Live")

	statusShowsFigures(b, p, o)
	statusSwitchesRules(b, p)
	statusPurgesBySelector(b, p)
	statusAsksBeforeWidePurges(b, p)
	statusFitsAPhone(b)
	if len(b.logged) > 0 {
		t.Errorf("the console has %q", b.logged)
	}
	b.purgeBy("regex", "("+markup, "")
	b.awaitText("#purged", "The server says: regex:")
	b.awaitText("#purged", markup)
	for _, url := range b.requested {
		if !strings.HasPrefix(url, p.url("/larder")) && !strings.HasPrefix(url, "data:") {
			t.Errorf("the page asked for %s", url)
		}
	}
	statusOutlastsARestartBehindAToken(b, o)
}

func statusShowsFigures(b *browser, p *larder, o *origin) {
	b.awaitText("#rules .name", "values zebra 10 site all")
	b.awaitText("#rules", markup)
	b.awaitText("#servers", o.addr+" app up")
	b.awaitText("#zones", "default disk")
	b.awaitText("#zones", "of 64 MiB")
	for range 4 {
		p.get("/page")
	}
	b.awaitText("#requests", "4")
	b.awaitText("#ratio-ever", "75%")
	b.awaitText("[data-key=all] .hits", "3")
	b.awaitText("[data-key='default memory']", "1 entry")

	p.do(http.MethodPost, "/larder/servers/app/"+o.addr, "", "state: drain").wantStatus(http.StatusOK)
	eventually(b.t, "the rates and charts show nothing but hits", func() bool {
		p.get("/page").wantCache("hit")
		return b.text("#ratio") == "100%" && b.text("#rate") != "0"
	})
	b.awaitText("#servers .badge", "drain")
	p.do(http.MethodPost, "/larder/servers/app/"+o.addr, "", "state: ready").wantStatus(http.StatusOK)
	wantInOutput(b.t, b.eval(`document.querySelector("#ratio-chart").ariaLabel`), "to 100%")
	if b.eval(`document.querySelector("#rate-chart .all.line").getBBox().width > 0`) != "true" {
		b.t.Error("the chart of the request rate has no line")
	}
}

func statusSwitchesRules(b *browser, p *larder) {
	for _, on := range []bool{false, true} {
		b.press("[data-key=all] [role=switch]")
		eventually(b.t, "the switch moves and keeps the focus", func() bool {
			return b.eval("document.activeElement.ariaChecked") == fmt.Sprint(on)
		})
		p.wantKept(on, "/switched")
	}
	b.press("[data-key=site] [role=switch]")
	b.awaitText("#confirm", "switches zebra, 10, all as well")
	b.press("#confirm-no")
	p.wantKept(true, "/site")
}

func (b *browser) purgeBy(selector, value, host string) {
	b.t.Helper()
	b.eval(`document.querySelector("#purged").textContent = ""`)
	b.fill("#purge-by", selector)
	b.fill("#purge-value", value)
	b.fill("#purge-host", host)
	b.press("#purge-send")
}

func statusPurgesBySelector(b *browser, p *larder) {
	all := []string{"a.test/img/1.png", "b.test/img/1.png", "a.test/ten", "a.test/%E6%97%A5"}
	p.purge("name: *")
	p.wantGone("the start", all, all...)
	for _, c := range []struct {
		selector, value, host string
		gone                  []string
	}{
		{"prefix", "/img/", "", all[:2]},
		{"path", "/img/1.png", "", all[:2]},
		{"path", "/日", "", all[3:]},
		{"glob", "/**/*.png", "a.test", all[:1]},
		{"regex", `\.png$`, "", all[:2]},
		{"tag", "news", "b.test", all[1:2]},
		{"name", "10", "", all[2:3]},
		{"host", "left over", "b.test", all[1:2]},
	} {
		b.purgeBy(c.selector, c.value, c.host)
		b.awaitText("#purged", fmt.Sprintf("Purged %d object", len(c.gone)))
		p.wantGone("a purge by "+c.selector, all, c.gone...)
	}
	b.press("#purge-soft")
	b.purgeBy("path", "/ten", "")
	b.awaitText("#purged", "Marked 1 object as stale.")
	p.visit("a.test/ten").wantCache("fwd=stale")
	b.press("#purge-soft")
}

func statusAsksBeforeWidePurges(b *browser, p *larder) {
	p.do(http.MethodPost, "/kv/key", "value").wantStatus(http.StatusOK)
	p.wantKept(true, "/kept")
	for _, c := range [][3]string{
		{"everything", "", "everything"}, {"name", "*", "everything"}, {"prefix", "/", "everything"},
		{"glob", "/**", "everything"}, {"regex", ".*", "everything"}, {"name", "store", "key-value"},
	} {
		b.purgeBy(c[0], c[1], "")
		b.awaitText("#confirm-title", c[2])
		b.press("#confirm-no")
		b.awaitText("#purged", "Nothing was purged.")
	}
	p.get("/kept").wantCache("hit")

	purgeEverything := func() {
		b.purgeBy("everything", "", "")
		b.press("#confirm-yes")
		b.awaitText("#purged", "Purged")
	}
	purgeEverything()
	p.get("/kept").wantCache("!hit")
	p.get("/kv/key").wantBody("value")
	b.press("#purge-values")
	purgeEverything()
	p.get("/kv/key").wantStatus(http.StatusNotFound)
	b.press("#purge-values")
}

func statusFitsAPhone(b *browser) {
	b.resize(320, 640)
	if b.eval("document.documentElement.scrollWidth > document.documentElement.clientWidth") != "false" {
		b.t.Error("the page scrolls sideways on a phone")
	}
}

func statusOutlastsARestartBehindAToken(b *browser, o *origin) {
	config := []string{
		fmt.Sprintf("[[listener]]\nbind = %q", reservedAddr(b.t)), site(o.addr), autoRule,
		managerOn, "uri = '/ops/status'\ntoken = 'secret'",
	}
	p := start(b.t, config...)
	p.wantKept(true, "/page")
	b.open("http://anyone:secret@" + p.addr + "/ops/status/status/")
	b.awaitText("#ratio-ever", "50%")
	b.purgeBy("path", "/page", "")
	b.awaitText("#purged", "Purged 1 object.")
	b.press("#pause")
	b.awaitText("#link", "Paused")
	b.press("#pause")

	p.terminate()
	p.wantExit(0)
	b.awaitText("#trouble", "cannot be reached")
	start(b.t, config...)
	b.awaitText("#restart", "has restarted")
	b.awaitText("#link", "Live")
	if notice, rate := b.text("#trouble"), b.text("#rate"); notice != "" || strings.HasPrefix(rate, "-") {
		b.t.Errorf("after a restart the notice is %q and the rate %q", notice, rate)
	}
}
