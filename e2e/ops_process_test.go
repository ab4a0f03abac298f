package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"larder/internal/config/certs/certtest"
)

// unprivileged needs no entry in /etc/passwd.
const unprivileged = "user = '61234:61235'"

// openLineage makes a directory that any user can read, with a copy of the binary.
func openLineage(t *testing.T) *lineage {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("only root can change its user or its root")
	}
	l := &lineage{dir: t.TempDir()}
	noError(t, os.Chmod(filepath.Dir(l.dir), 0o755))
	noError(t, exec.Command("cp", larderPath, l.path("larder")).Run())
	return l
}

// supervise listens as systemd does, and returns a check of the next message.
func supervise(t *testing.T, cmd *exec.Cmd, name string) (want func(pattern string)) {
	socket, err := net.ListenPacket("unixgram", name)
	noError(t, err)
	t.Cleanup(func() { socket.Close() })
	cmd.Env = append(cmd.Environ(), "NOTIFY_SOCKET="+name)
	return func(pattern string) {
		t.Helper()
		message := make([]byte, 256)
		noError(t, socket.SetReadDeadline(time.Now().Add(patience)))
		n, _, err := socket.ReadFrom(message)
		if noError(t, err); !regexp.MustCompile("^" + pattern + "$").Match(message[:n]) {
			t.Fatalf("systemd is told %q, want %q", message[:n], pattern)
		}
	}
}

func TestSystemdHearsOfEachChange(t *testing.T) {
	t.Parallel()
	for _, name := range []string{filepath.Join(t.TempDir(), "notify"), fmt.Sprint("@larder-e2e-", os.Getpid())} {
		l, cmd := &lineage{dir: t.TempDir()}, exec.Command(larderPath)
		want := supervise(t, cmd, name)
		l.launch(t, cmd, loopbackListener, site(reservedAddr(t)))
		want("READY=1")
		l.tell(syscall.SIGHUP)
		want(`RELOADING=1\nMONOTONIC_USEC=[1-9]\d+`)
		want("READY=1")
		l.awaitEnd(l.upgrade())
		want("READY=1")
		want(fmt.Sprint("MAINPID=", l.pid()))
		l.configure(t, "nonsense")
		l.tell(syscall.SIGHUP)
		want("RELOADING=1\n.*")
		want("READY=1")
		l.finish()
		want("STOPPING=1")
	}
}

func TestAPidfileThatNamesAnotherProcessIsLeft(t *testing.T) {
	t.Parallel()
	l := startLineage(t, loopbackListener, site(reservedAddr(t)))
	writeFile(t, l.dir, "larder.pid", fmt.Sprintln(os.Getpid()))
	if l.stop(); l.pid() != os.Getpid() {
		t.Errorf("the pidfile has %d", l.pid())
	}
}

func (l *lineage) wantLink(name, want string) {
	l.t.Helper()
	if got, _ := os.Readlink(fmt.Sprintf("/proc/%d/%s", l.pid(), name)); got != want {
		l.t.Errorf("the process's %s is %q, want %q", name, got, want)
	}
}

func TestWorkdirLeavesRelativePathsRight(t *testing.T) {
	t.Parallel()
	elsewhere := t.TempDir()
	l := startLineage(t, append([]string{fmt.Sprintf("workdir = %q", elsewhere)}, diskLineage(reservedAddr(t))...)...)
	l.put("/kv/a", "value")
	for range 2 {
		l.wantLink("cwd", elsewhere)
		l.provoke(syscall.SIGHUP, "msg=reloaded")
		l.upgrade()
	}
	l.wantValue("/kv/a", "value")
	l.finish()
	if files, _ := os.ReadDir(elsewhere); len(files) > 0 {
		t.Errorf("the working directory has %v", files)
	}
}

func (l *lineage) wantUnprivileged() {
	l.t.Helper()
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", l.pid()))
	want := regexp.MustCompile(`(?s)Uid:(\s+61234){4}\nGid:(\s+61235){4}\n.*Groups:\s+61235 ?\n.*CapEff:\s+0+\n`)
	for _, thread := range threads {
		if status, err := os.ReadFile(thread); err == nil && !want.Match(status) {
			l.t.Fatalf("a thread has this status:\n%s", status)
		}
	}
	if len(threads) < 2 {
		l.t.Errorf("the process has %d threads", len(threads))
	}
}

func TestUserDropsRootAndAllStillWorks(t *testing.T) {
	t.Parallel()
	l := openLineage(t)
	l.launch(t, exec.Command(l.path("larder")), append([]string{unprivileged}, diskLineage(reservedAddr(t))...)...)
	l.put("/kv/a", "value")
	for range 2 {
		l.wantUnprivileged()
		l.provoke(syscall.SIGHUP, "msg=reloaded")
		l.upgrade()
	}
	l.wantValue("/kv/a", "value")
	l.configure(t, append([]string{"user = 'root'"}, diskLineage(reservedAddr(t))...)...)
	l.wantRefusal("only root can become")
	l.finish()

	noError(t, os.Chown(l.path("state/rules.lock"), 0, 0))
	l.configure(t, append([]string{unprivileged}, diskLineage(reservedAddr(t))...)...)
	wantFailure(t, "chown -R 61234:61235 "+l.path("state"), "-f", l.path("config.toml"))
}

func TestAConfinedUserReopensTheLogAndIsWarnedOfAnUnreadableFile(t *testing.T) {
	t.Parallel()
	l := openLineage(t)
	l.configure(t, unprivileged, "chroot = '.'", loopbackListener, site(reservedAddr(t)), "[log]\nfile = 'log'")
	noError(t, os.Chmod(l.path("config.toml"), 0o600))
	p := spawn(t, exec.Command(larderPath, "-f", l.path("config.toml")))
	eventually(t, "the pidfile is written", func() bool { return l.pid() != 0 })
	noError(t, p.cmd.Process.Signal(syscall.SIGUSR1))
	eventually(t, "the log is reopened", func() bool {
		text, _ := os.ReadFile(l.path("log"))
		return strings.Contains(string(text), "reopened the logs") && strings.Contains(string(text), "reloads and upgrades will fail")
	})
}

func TestChrootKeepsFullPathsThroughReloadsAndUpgrades(t *testing.T) {
	t.Parallel()
	if raceEnabled {
		t.Skip("a binary with the race detector needs the system's libraries")
	}
	l, ca := openLineage(t), certtest.NewAuthority(t)
	o := newOriginAt(t, "unix:"+l.path("origin"), reply("hello"))
	noError(t, os.Chmod(l.path("origin"), 0o666))
	secure := newHTTPSOrigin(t, ca.For("127.0.0.1"), reply("secret"))
	lines := append([]string{unprivileged, "chroot = '.'", fmt.Sprintf("[upstream.secure]\nservers = ['%s']", secure.addr),
		"[[route]]\nname = 'secure'\nupstream = 'secure'\nif = '{ path /secure }'"}, diskLineage("unix:" + l.path("origin"))[1:]...)
	cmd := exec.Command(l.path("larder"), "-f", "config.toml")
	cmd.Env = append(os.Environ(), "SSL_CERT_FILE="+ca.File())
	want := supervise(t, cmd, filepath.Join(t.TempDir(), "notify"))
	l.launch(t, cmd, lines...)
	want("READY=1")
	l.wantLink("root", l.dir)
	l.put("/kv/a", "value")
	l.get("/secure").wantBody("secret")
	l.wantRefusal("authorities are out of reach")

	noError(t, exec.Command("install", "-D", "-m644", ca.File(), l.path("etc/ssl/certs/ca-certificates.crt")).Run())
	noError(t, os.Rename(l.path("larder"), l.path("moved")))
	l.wantRefusal("only what lies inside server.chroot")
	noError(t, os.Rename(l.path("moved"), l.path("larder")))
	l.upgrade()
	want("READY=1")
	l.provoke(syscall.SIGHUP, "msg=reloaded")
	l.wantUnprivileged()
	l.wantValue("/kv/a", "value")
	l.get("/secure").wantBody("secret")
	l.get("/").wantStatus(http.StatusOK).wantBody("hello")
	o.wantCount(1)
	l.configure(t, append(lines, "[zone.other]\ndir = '/elsewhere'")...)
	l.provoke(syscall.SIGHUP, "lies outside server.chroot")
	l.finish()
}

func TestProcessOneRefusesToUpgrade(t *testing.T) {
	t.Parallel()
	l := openLineage(t)
	l.configure(t, loopbackListener, site(reservedAddr(t)))
	var log logBuffer
	cmd := exec.Command(larderPath, "-f", l.path("config.toml"))
	cmd.Stderr, cmd.SysProcAttr = &log, &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID}
	if err := cmd.Start(); err != nil {
		t.Skip("there are no process namespaces here: ", err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	eventually(t, "the pidfile is written", func() bool { return l.pid() == 1 })
	noError(t, cmd.Process.Signal(syscall.SIGUSR2))
	eventually(t, "the log says why not", func() bool { return strings.Contains(log.String(), "as process 1") })
}

func wantFailure(t *testing.T, reason string, args ...string) {
	t.Helper()
	p := spawn(t, exec.Command(larderPath, args...))
	p.stopping = true
	if p.wantExit(1); !strings.Contains(p.log.String(), reason) {
		t.Errorf("larder %q does not say %q", args, reason)
	}
}

func TestMistakesInTheSettingsOfTheProcess(t *testing.T) {
	t.Parallel()
	plain := site("127.0.0.1:1")
	for text, reason := range map[string]string{
		"user = 'a:b:c'\n" + plain:                               `write "NAME" or "NAME:GROUP"`,
		"user = 'no-such-user'\n" + plain:                        `there is no user "no-such-user"`,
		"user = 'root:no-such-group'\n" + plain:                  `there is no group "no-such-group"`,
		"user = '61234'\n" + plain:                               `write "61234:GROUP"`,
		"workdir = 'missing'\n" + plain:                          "server.workdir",
		"chroot = 'missing'\n" + plain:                           "server.chroot",
		"chroot = '.'\nstate_dir = '../state'\n" + plain:         "state lies outside server.chroot",
		"chroot = '.'\n[zone.default]\ndir = '/cache'\n" + plain: "zone.default.dir: /cache lies outside",
		"chroot = '.'\n" + site("unix:/app.sock"):                "upstream.app.servers: /app.sock lies outside",
		"chroot = '.'\n" + site("localhost:1"):                   "localhost cannot be looked up",
	} {
		wantFailure(t, reason, "-c", "-f", writeFile(t, t.TempDir(), "config.toml", "[server]\n"+text))
	}
	wantFailure(t, "server.pidfile", "-f", writeFile(t, t.TempDir(), "config.toml", "[server]\npidfile = 'missing/pid'\n"+plain+"\n"+loopbackListener))
}
