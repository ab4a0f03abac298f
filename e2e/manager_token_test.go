package e2e

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"
)

func basicLogin(pair string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
}

func TestNoOriginIsSentTheManagersToken(t *testing.T) {
	t.Parallel()
	o, p := startManaged(t, numbered(), `token = "secret"`)
	for _, token := range []string{"Bearer secret", "bearer  secret", basicLogin("any:secret"), basicLogin("secret:")} {
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			p.do(method, "/page", "", "Authorization: "+token, "Authorization: Other").wantStatus(http.StatusOK)
			o.wantHeader("Authorization", "Other")
		}
	}
	for _, own := range []string{"Bearer secrets", basicLogin("ann:other")} {
		p.get("/page", "Authorization: "+own)
		o.wantHeader("Authorization", own)
	}
}

func TestAnActionCanStillAskForTheManagersToken(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	p := start(t, site(o.addr), `request = ['deny unless { req.hdr(authorization) "Bearer secret" }']`, managerOn, `token = "secret"`)
	p.get("/").wantStatus(http.StatusForbidden)
	p.get("/", "Authorization: Bearer secret").wantBody("ok")
	o.wantHeader("Authorization")
}

func TestChromiumKeepsTheTokenFromTheSite(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	o, p := startManaged(t, reply("the site", "Content-Type: text/html"), `token = "secret"`)
	b.open("http://anyone:secret@" + p.addr + "/larder/status")
	b.awaitText("#link", "Live")
	b.purgeBy("path", "/page", "")
	b.awaitText("#purged", "Purged 0")
	for _, url := range b.requested {
		if strings.HasSuffix(url, "/larder") {
			t.Errorf("the page asked for %s, which makes the password one for the whole site", url)
		}
	}
	b.open("http://anyone:secret@" + p.addr + "/larder")
	b.awaitText("body", "larder")
	b.open(p.url("/page"))
	b.awaitText("body", "the site")
	for _, r := range o.requests() {
		if login := r.header.Get("Authorization"); login != "" {
			t.Errorf("%s reached the origin with %q", r.target, login)
		}
	}
}
