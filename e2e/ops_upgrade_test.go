package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"larder/internal/certs/certtest"
)

const loopbackListener = "[[listener]]\nbind = '127.0.0.1:0'"

// A lineage is a server through its upgrades. Its directory holds config.toml, larder.pid, and the link by which it was started.
type lineage struct {
	*larder
	dir string
}

// startLineage takes lines that go on from the [server] table.
func startLineage(t *testing.T, lines ...string) *lineage {
	t.Helper()
	l := &lineage{dir: t.TempDir()}
	noError(t, os.Symlink(larderPath, l.path("larder")))
	l.launch(t, exec.Command(l.path("larder"), "-f", "config.toml"), lines...)
	return l
}

func (l *lineage) launch(t *testing.T, cmd *exec.Cmd, lines ...string) {
	t.Helper()
	cmd.Dir = l.dir
	l.larder = launch(t, cmd, strings.Count(l.configure(t, lines...), "[[listener]]"))
	l.stopping = true
	t.Cleanup(l.endSuccessors)
	eventually(t, "the pidfile names the process", func() bool { return l.pid() == cmd.Process.Pid })
}

func (l *lineage) path(name string) string { return filepath.Join(l.dir, name) }

func (l *lineage) configure(t *testing.T, lines ...string) string {
	text := "[server]\nloops = 2\npidfile = 'larder.pid'\n" + strings.Join(lines, "\n") + "\n"
	writeFile(t, l.dir, "config.toml", text)
	return text
}

// install points the link at a shell script, or with none at the binary.
func (l *lineage) install(script string) {
	target := larderPath
	if script != "" {
		target = filepath.Join(l.t.TempDir(), "script")
		// A file that this process had open for writing could be busy, by way of another scenario's fork.
		write := exec.Command("/bin/sh", "-c", `cat >"$0" && chmod +x "$0"`, target)
		write.Stdin = strings.NewReader("#!/bin/sh\n" + script + "\n")
		noError(l.t, write.Run())
	}
	noError(l.t, os.Remove(l.path("larder")))
	noError(l.t, os.Symlink(target, l.path("larder")))
}

func (l *lineage) pid() int {
	text, _ := os.ReadFile(l.path("larder.pid"))
	pid, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return pid
}

func (l *lineage) tell(signal syscall.Signal) {
	l.t.Helper()
	pid := l.pid()
	if pid <= 0 {
		l.t.Fatal("the pidfile names no process")
	}
	noError(l.t, syscall.Kill(pid, signal))
}

// provoke sends a signal, and waits until the log has the text once more.
func (l *lineage) provoke(signal syscall.Signal, text string) {
	l.t.Helper()
	before := strings.Count(l.log.String(), text)
	l.tell(signal)
	eventually(l.t, "the log says "+text, func() bool { return strings.Count(l.log.String(), text) > before })
}

// upgrade returns the id of the old process.
func (l *lineage) upgrade() (old int) {
	l.t.Helper()
	old = l.pid()
	if l.provoke(syscall.SIGUSR2, "msg=upgraded"); l.pid() == old {
		l.t.Fatal("the pidfile still names the old process")
	}
	return old
}

func (l *lineage) wantRefusal(reason string) {
	l.t.Helper()
	old := l.pid()
	l.provoke(syscall.SIGUSR2, "not upgraded")
	log := l.log.String()
	if line, _, _ := strings.Cut(log[strings.LastIndex(log, "not upgraded"):], "\n"); !strings.Contains(line, reason) || l.pid() != old {
		l.t.Errorf("the pidfile went from %d to %d, and the log says %q; want %q", old, l.pid(), line, reason)
	}
}

// alive is false for a zombie too: an orphan's new parent may never wait for it.
func alive(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

func (l *lineage) awaitEnd(pid int) {
	l.t.Helper()
	eventually(l.t, fmt.Sprint("process ", pid, " ends"), func() bool { return !alive(pid) })
}

var successorLine = regexp.MustCompile(`msg=upgrading .* pid=(\d+)`)

// endSuccessors knows them from the log, and by the pidfile or their directory from strangers that have got their ids since.
func (l *lineage) endSuccessors() {
	for _, match := range successorLine.FindAllStringSubmatch(l.log.String(), -1) {
		pid, _ := strconv.Atoi(match[1])
		if cwd, _ := os.Readlink(fmt.Sprintf("/proc/%d/cwd", pid)); pid == l.pid() || strings.HasPrefix(cwd, l.dir) {
			_ = syscall.Kill(pid, syscall.SIGKILL)
			l.awaitEnd(pid)
		}
	}
}

// finish stops the last process. All have then closed their output, and the first must have ended well.
func (l *lineage) finish() {
	l.t.Helper()
	l.client.CloseIdleConnections()
	l.tell(syscall.SIGTERM)
	if l.wantExit(0); l.pid() != 0 {
		l.t.Errorf("the pidfile still names %d", l.pid())
	}
}

// otherDescriptors counts all but the zones' files, of which each run adds its own.
func (l *lineage) otherDescriptors() (n int) {
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", l.pid()))
	for _, path := range paths {
		if target, _ := os.Readlink(path); !strings.HasPrefix(target, l.dir) {
			n++
		}
	}
	return n
}

const lineageZones = "[zone.default]\nmemory = '16m'\ndir = 'cache'\ndisk = '64m'\n[zone.kv]\nmemory = '16m'\ndir = 'values'\ndisk = '256m'"

func diskLineage(origin string, more ...string) []string {
	return append([]string{"state_dir = 'state'", loopbackListener, lineageZones, managerOn, valueRoute, writeThrough, site(origin), anyPort, autoRule}, more...)
}

// keepAsking repeats a request until stop is called, which returns how many were made.
func keepAsking(t *testing.T, ask func(n int) error) (stop func() int) {
	var done atomic.Bool
	var asking sync.WaitGroup
	var count int
	asking.Go(func() {
		for ; !done.Load() && count < 20_000; count++ {
			if err := ask(count); err != nil {
				t.Errorf("request %d: %v", count, err)
				return
			}
			time.Sleep(time.Millisecond)
		}
	})
	stop = func() int {
		done.Store(true)
		asking.Wait()
		return count
	}
	t.Cleanup(func() { stop() })
	return stop
}

func wantOK(r *response, err error) error {
	if err == nil && r.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", r.label, r.Status, r.body)
	}
	return err
}

func TestFiveUpgradesUnderLoadLoseNoRequestAndNoValue(t *testing.T) {
	t.Parallel()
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
	wrk.stopping = true
	noError(t, wrk.cmd.Process.Signal(os.Interrupt))
	wrk.wantExit(0)
	if report := wrk.log.String(); !regexp.MustCompile(`\b[1-9]\d* requests in`).MatchString(report) ||
		strings.Contains(report, "Socket errors") || strings.Contains(report, "Non-2xx") {
		t.Errorf("wrk reports:\n%s", report)
	}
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
