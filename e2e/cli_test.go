package e2e

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// wantCommand runs the binary in dir until it exits, and checks its status and part of what it prints.
func wantCommand(t *testing.T, dir string, status int, text string, args ...string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, larderPath, args...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status || !strings.Contains(string(output), text) {
		t.Errorf("larder %v: want status %d and %q, got %v and:\n%s", args, status, text, err, output)
	}
}

func TestCommandLineExitStatuses(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	writeFile(t, dir, "typo.toml", site("127.0.0.1:3000")+"\n"+autoRule+"\ntll = 60\n")
	wantCommand(t, dir, 0, "larder ", "-v")
	wantCommand(t, dir, 0, "-upstream URL", "-h")
	wantCommand(t, "..", 0, "valid", "-c")
	wantCommand(t, dir, 1, "no config.toml", "-c")
	wantCommand(t, dir, 1, `typo.toml:9: route.rule.tll: unknown key; did you mean "ttl"?`, "-c", "-f", "typo.toml")
	wantCommand(t, dir, 2, "has a path", "-c", "-upstream", "http://127.0.0.1:3000/shop")
}

func TestUpstreamOptionCachesASiteUnderTheGivenHost(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("page", "Cache-Control: max-age=600"))
	p := startFlags(t, "-upstream", "http://"+o.addr, "-memory", "8m", "-host", "app.internal")
	p.get("/").wantBody("page").wantCache("fwd=uri-miss")
	p.get("/").wantBody("page").wantCache("hit")
	o.wantCount(1)
	if host := o.last().host; host != "app.internal" {
		t.Errorf("the origin saw the host %q", host)
	}
}

func TestSampleConfigCachesASite(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("page", "Cache-Control: max-age=600"))
	sample, err := os.ReadFile("../config.toml")
	noError(t, err)
	freePorts := strings.NewReplacer("127.0.0.1:8080", "127.0.0.1:0", "127.0.0.1:3000", o.addr)
	cmd := exec.Command(larderPath)
	cmd.Dir = filepath.Dir(writeFile(t, t.TempDir(), "config.toml", freePorts.Replace(string(sample))))
	p := launch(t, cmd, 1)
	p.get("/").wantBody("page")
	p.get("/").wantBody("page").wantCache("hit")
}

func TestBusyPortIsReportedWithTheRemedy(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	wantCommand(t, t.TempDir(), 1, "choose another with -listen", "-upstream", o.addr, "-listen", o.addr)
}

func TestSecondSignalEndsTheDrain(t *testing.T) {
	t.Parallel()
	o := pausingOrigin(t, newGate(t))
	p := start(t, "[server]", `drain_timeout = "10m"`, site(o.addr))
	download := p.open("GET", "/", nil).wantNext("first")

	p.terminate()
	eventually(t, "the listener is closed", func() bool { return !accepts(p.addr) })
	noError(t, p.cmd.Process.Signal(syscall.SIGINT))
	p.wantExit(1)
	download.wantCut()
}
