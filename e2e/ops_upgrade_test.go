package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"larder/internal/config/certs/certtest"
)

// It runs alone: a client that is kept from the processor for 0.2 s finds its idle connection closed.
func TestFiveUpgradesUnderLoadLoseNoRequestAndNoValue(t *testing.T) {
	o, ca, objects := newOrigin(t, servePatterns), certtest.NewAuthority(t), library(1, 10)
	l := startLineage(t, diskLineage(o.addr, tlsListener(ca.For("localhost")))...)
	idle := l.otherDescriptors()
	l.wantHits(objects, 0)

	wrk := spawn(t, exec.Command(needProgram(t, "wrk"), "-t1", "-c16", "-d60s", "--timeout", "30s", l.url(objects[1].target())))
	value := func(n int) string { return stamped(n, []int64{10, 3000, 40 * kib}) }
	stopWriter := keepAsking(t, func(n int) error { return wantOK(l.try("PUT", fmt.Sprint("/kv/", n), value(n))) })
	var stopReaders []func() int
	for _, major := range []int{1, 2} {
		transport := &http.Transport{TLSClientConfig: tlsTrusting(ca, "localhost"), ForceAttemptHTTP2: major == 2}
		stopReaders = append(stopReaders, keepAsking(t, func(int) error {
			// Go's client would hide a lost GET by sending it again.
			r, err := (&http.Client{Transport: transport}).Post("https://"+l.addrs[1]+"/kv/secure", "text/plain", strings.NewReader("x"))
			if err == nil && (r.Body.Close() != nil || r.StatusCode != http.StatusOK || r.ProtoMajor != major) {
				err = fmt.Errorf("%s over %s", r.Status, r.Proto)
			}
			return err
		}))
	}
	for range 5 {
		time.Sleep(150 * time.Millisecond)
		l.awaitEnd(l.upgrade())
	}
	wrk.wantCleanReport()
	written := stopWriter()
	if min(written, stopReaders[0](), stopReaders[1]()) < 5 {
		t.Error("a client has hardly been served")
	}

	for n := range written {
		l.wantValue(fmt.Sprint("/kv/", n), value(n))
	}
	l.wantHits(objects, len(objects))
	l.client.CloseIdleConnections()
	l.awaitEnd(l.upgrade())
	eventually(t, fmt.Sprint("the last process has no more descriptors than the first, ", idle), func() bool { return l.otherDescriptors() <= idle })
	l.finish()
}

func TestDownloadsAndTunnelsOutlastAnUpgrade(t *testing.T) {
	t.Parallel()
	rest, chat := newGate(t), newFarEnd(t)
	o := newOrigin(t, rest.between("first", "rest", "Cache-Control: max-age=60"))
	l := startLineage(t, loopbackListener, lineageZones, fmt.Sprintf("[upstream.chat]\nservers = [%q]", chat.addr),
		"[[route]]\nname = 'chat'\nupstream = 'chat'\nif = '{ path /chat }'", site(o.addr), autoRule)
	download := l.open("GET", "/film", nil).wantNext("first")
	near, far := l.dial().send(upgradeHead("/chat")), chat.accept()
	far.request()
	far.send(switched)
	near.responseHead("GET").wantStatus(http.StatusSwitchingProtocols)

	old := l.upgrade()
	near.send("ping")
	far.wantNext("ping").send("pong")
	near.wantNext("pong")
	rest.open()
	download.wantNext("rest").finish()
	l.get("/film").wantBody("firstrest")
	near.Close()
	far.Close()
	l.awaitEnd(old)
	l.finish()
}

func TestTheOldProcessKeepsLateRequestsFromItsZones(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered("Cache-Control: max-age=60"))
	l := startLineage(t, diskLineage(o.addr)...)
	stale := l.get("/page").body
	l.put("/kv/a", "old")
	late := map[string]*wire{}
	for _, line := range []string{"GET /page", "GET /kv/a", "DELETE /kv/a", "PURGE /page", "DELETE /larder/rules/all"} {
		late[line] = l.dial().send(rawHead(line)[:5])
	}
	upload := l.dial().send(rawHead("PUT /kv/a", "Content-Length: 4"), "la")
	l.upgrade()
	l.put("/kv/a", "new")
	for line, c := range late {
		r := c.send(rawHead(line)[5:]).response()
		if line != "GET /page" {
			r.wantStatus(http.StatusServiceUnavailable)
		} else if r.wantStatus(http.StatusOK); r.body == stale {
			t.Error("the old process has answered from its cache")
		}
	}
	if r := upload.send("te").response(); r.StatusCode < 400 {
		t.Errorf("a value that the new process does not have got %s", r.Status)
	}
	l.wantValue("/kv/a", "new")
}

func TestAnUpgradeAppliesTheFileAndKeepsWhatTheManagerHasSet(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered("Cache-Control: max-age=60"))
	common := strings.Join([]string{loopbackListener, managerOn, siteOf(serverEntry("a", o.addr) + serverEntry("b", o.addr)), autoRule}, "\n")
	unixListener := func(name string) string { return "[[listener]]\nbind = 'unix:" + name + "'" }
	l := startLineage(t, common, unixListener("kept"), unixListener("dropped"))
	l.adjust("name: all", "state: disable").wantStatus(http.StatusOK)
	l.do("POST", "/larder/servers/app/b", "", "state: down").wantStatus(http.StatusOK)

	l.configure(t, "batch = false", common, unixListener("kept"), unixListener("added"))
	l.awaitEnd(l.upgrade())
	l.wantKept(false, "/")
	if state := l.upstreamStats().Servers["b"].State; state != "down" {
		t.Errorf("the server's state is %q", state)
	}
	for _, name := range []string{"kept", "added"} {
		c, err := net.Dial("unix", l.path(name))
		noError(t, err)
		newWire(t, c, t.Fatalf).send(rawHead("GET /", "Connection: close")).response().wantStatus(http.StatusOK)
		c.Close()
	}
	l.finish()
	for _, name := range []string{"kept", "added", "dropped"} {
		if _, err := os.Lstat(l.path(name)); err == nil {
			t.Errorf("the socket %q is left", name)
		}
	}
}

func TestAFailedUpgradeLeavesTheOldProcessServing(t *testing.T) {
	t.Parallel()
	o, objects := newOrigin(t, servePatterns), library(1, 5)
	good := diskLineage(o.addr, "[[listener]]\nbind = 'unix:socket'")
	l := startLineage(t, good...)
	l.wantHits(objects, 0)
	l.adjust("name: all", "ttl: 77").wantStatus(http.StatusOK)
	stopWriter := keepAsking(t, func(n int) error { return wantOK(l.try("PUT", fmt.Sprint("/kv/", n), "value")) })

	for script, reason := range map[string]string{
		"exit 3":                   "exit status 3",
		"echo nonsense >&3":        "bad message",
		`echo '{"version":2}' >&3`: "version 2",
		// It dies when the directories have been yielded.
		`read -r line <&3; echo '{"version":1,"type":"prepared"}' >&3; read -r line <&3; exit 4`: "exit status 4",
	} {
		l.install(script)
		l.wantRefusal(reason)
	}
	l.install("")
	l.configure(t, append(good, "nonsense = 1")...)
	l.wantRefusal("nonsense")
	l.configure(t, append(good, fmt.Sprintf("[[listener]]\nbind = %q", o.addr))...)
	l.wantRefusal("address already in use")
	// This one shows only when the zones are opened.
	l.configure(t, append(good, "[zone.other]\nmemory = '4m'\ndir = 'config.toml'")...)
	l.wantRefusal("zone other")

	for n := range stopWriter() {
		l.wantValue(fmt.Sprint("/kv/", n), "value")
	}
	l.wantHits(objects, len(objects))
	l.get("/larder/rules/all").wantText("77")
	l.adjust("name: all", "ttl: 78").wantStatus(http.StatusOK)
	_, err := os.Lstat(l.path("socket"))
	noError(t, err)
	l.configure(t, good...)
	l.upgrade()
	l.wantValue("/kv/0", "value")
	l.finish()
}

func TestSignalsDuringAnUpgrade(t *testing.T) {
	t.Parallel()
	l := startLineage(t, loopbackListener, managerOn, site(newOrigin(t, reply("hello")).addr))
	l.install(fmt.Sprintf(`until [ -e go ]; do sleep 0.02; done; rm go; exec %q "$@"`, larderPath))
	l.provoke(syscall.SIGUSR2, "msg=upgrading")
	l.tell(syscall.SIGUSR2)
	l.tell(syscall.SIGHUP)
	l.do("POST", "/larder/reload", "").wantText("an upgrade is under way")
	writeFile(t, l.dir, "go", "")
	l.awaitLog("ignoring a SIGUSR2")
	l.awaitLog("msg=reloaded")
	l.get("/").wantBody("hello")

	l.provoke(syscall.SIGUSR2, "msg=upgrading")
	l.finish()
	if n := strings.Count(l.log.String(), "msg=upgraded"); n != 1 {
		t.Errorf("there were %d upgrades, want 1", n)
	}
}
