package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"testing"

	"larder/internal/config/certs/certtest"
)

func TestAHundredReloadsUnderWrkLoseNoRequestAndNoHit(t *testing.T) {
	t.Parallel()
	o, p := startManaged(t, reply("page", hourFresh))
	p.get("/").wantCache("stored")
	idle := p.descriptors()
	wrk := spawn(t, exec.Command(needProgram(t, "wrk"), "-t1", "-c16", "-d60s", "--timeout", "30s", p.url("/")))
	eventually(t, "wrk has connected", func() bool { return p.descriptors() >= idle+16 })
	for i := range 100 {
		lines := []string{site(o.addr, fmt.Sprintf("retries = %d", i%3)), autoRule, managerOn}
		if i%10 == 0 {
			p.hangUp("msg=reloaded", lines...)
		} else {
			p.reload(lines...).wantStatus(http.StatusOK)
		}
	}
	wrk.wantCleanReport()
	o.wantCount(1)
	eventually(t, "the reloads have left no descriptor", func() bool { return p.descriptors() <= idle })
}

func TestReloadReadsCertificatesAgain(t *testing.T) {
	t.Parallel()
	ca, o := certtest.NewAuthority(t), newOrigin(t, reply("hello"))
	old := ca.For("old.test")
	listener := tlsListener(old)
	p := start(t, listener, site(o.addr))
	open := tlsOver(t, p.dial().Conn, tlsTrusting(ca, "old.test"))
	open.send(rawHead("GET /")).response().wantBody("hello")

	renewed, err := os.ReadFile(ca.For("new.test").File())
	noError(t, err)
	noError(t, os.WriteFile(regexp.MustCompile(`"(.*)"`).FindStringSubmatch(listener)[1], renewed, 0o600))
	p.hangUp("msg=reloaded", listener, site(o.addr))
	tlsOver(t, p.dial().Conn, tlsTrusting(ca, "new.test")).send(rawHead("GET /")).response().wantBody("hello")
	open.send(rawHead("GET /")).response().wantBody("hello")

	p.hangUp("msg=reloaded", listener, fmt.Sprintf("client_ca = %q", ca.File()), site(o.addr))
	open.wantClosed() // it has shown no certificate
}

func TestReloadWithoutAFileIsRefused(t *testing.T) {
	t.Parallel()
	p := startFlags(t, "-upstream", newOrigin(t, reply("hello")).addr)
	p.do(http.MethodPost, "/larder/reload", "").wantStatus(http.StatusBadRequest).wantText("no file")
	p.get("/").wantBody("hello")
}

func TestReloadRedirectsNewConnectionsOfATCPListener(t *testing.T) {
	t.Parallel()
	first, second := newFarEnd(t), newFarEnd(t)
	p := start(t, tcpSite(first.addr))
	near, far := p.dial(), first.accept()
	p.hangUp("msg=reloaded", tcpSite(second.addr))
	p.dial().send("new")
	second.accept().wantNext("new")
	near.send("old")
	far.wantNext("old")
}
