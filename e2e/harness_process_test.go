package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// autoRule caches by RFC 9111. It belongs to the route before it, and lines after it add to the rule.
const autoRule = "[[route.rule]]\nname = \"all\""

// site is an upstream "app" of one server and a route that sends everything to it. The options go to the
// upstream; lines after it add to the route.
func site(addr string, options ...string) string {
	return siteOf(fmt.Sprintf("%q", addr), options...)
}

// siteOf is site for any list of servers, written as in TOML without the brackets.
func siteOf(servers string, options ...string) string {
	return fmt.Sprintf("[upstream.app]\nservers = [%s]\n%s\n[[route]]\nname = \"site\"\nupstream = \"app\"",
		servers, strings.Join(options, "\n"))
}

// larder is a running server.
type larder struct {
	*process
	addr   string   // the first listener
	addrs  []string // all of them
	client *http.Client
}

// start runs the binary on the given lines of TOML, with two loops and, unless they name one, a listener
// on a free port.
func start(t *testing.T, lines ...string) *larder {
	t.Helper()
	return startBinary(t, larderPath, lines...)
}

func startBinary(t *testing.T, binary string, lines ...string) *larder {
	t.Helper()
	config := completed(lines)
	path := writeFile(t, t.TempDir(), "config.toml", config)
	return launch(t, exec.Command(binary, "-f", path), strings.Count(config, "[[listener]]"))
}

func completed(lines []string) string {
	config := strings.Join(lines, "\n") + "\n"
	if !strings.Contains(config, "[server]") {
		config += "[server]\n"
	}
	if !strings.Contains(config, "loops =") {
		config = strings.Replace(config, "[server]", "[server]\nloops = 2", 1)
	}
	// Go's client keeps the connections that it dials in vain. A request on one could cross the server's closing it.
	if !strings.Contains(config, "header_timeout") {
		config = strings.Replace(config, "[server]", "[server]\nheader_timeout = '60s'", 1)
	}
	if !strings.Contains(config, "[[listener]]") {
		config += "[[listener]]\nbind = \"127.0.0.1:0\"\n"
	}
	return withPassCertificate(config)
}

// startFlags runs the binary without a file, on a free port.
func startFlags(t *testing.T, args ...string) *larder {
	t.Helper()
	return launch(t, exec.Command(larderPath, append([]string{"-listen", "127.0.0.1:0"}, args...)...), 1)
}

var (
	listeningLine = regexp.MustCompile(`msg=listening address="?([^"\s]+).*\n`)
	crashReport   = regexp.MustCompile(`WARNING: DATA RACE|panic[: ]|fatal error:`)
)

// launch runs a command that starts the binary, and waits until that many listeners accept.
func launch(t *testing.T, cmd *exec.Cmd, listeners int) *larder {
	t.Helper()
	if err := trackSources(); err != nil {
		t.Fatal(err)
	}
	cmd.Env = append(cmd.Environ(), "GOMAXPROCS=2")
	p := &larder{process: spawn(t, cmd), client: newClient(t)}
	eventually(t, "the log names every listener", func() bool {
		if !p.running() {
			t.Fatal("the server did not start")
		}
		p.addrs = nil
		for _, match := range listeningLine.FindAllStringSubmatch(p.log.String(), -1) {
			p.addrs = append(p.addrs, match[1])
		}
		return len(p.addrs) >= listeners
	})
	p.addr = p.addrs[0]
	return p
}

// A process lives until its scenario ends. The scenario fails if it crashes, races or exits unasked.
type process struct {
	t        *testing.T
	cmd      *exec.Cmd
	log      logBuffer // standard output and standard error
	exited   chan struct{}
	stopping bool
}

func spawn(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.log, &p.log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // The outcome is in cmd.ProcessState.
		close(p.exited)
	}()
	t.Cleanup(p.end)
	return p
}

func (p *process) end() {
	name := filepath.Base(p.cmd.Path)
	if !p.running() && !p.stopping {
		p.t.Errorf("%s ended by itself: %v", name, p.cmd.ProcessState)
	}
	_ = p.cmd.Process.Kill() // Fails only if it has ended already.
	<-p.exited
	if report := crashReport.FindString(p.log.String()); report != "" {
		p.t.Errorf("the log of %s has %q", name, report)
	}
	if p.t.Failed() {
		p.t.Logf("log of %s:\n%s", name, p.log.String())
	}
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// terminate sends SIGTERM and returns at once.
func (p *process) terminate() {
	p.t.Helper()
	p.stopping = true
	if err := p.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		p.t.Fatal(err)
	}
}

// wantExit waits for the process to end with the given status.
func (p *process) wantExit(status int) {
	p.t.Helper()
	receive(p.t, "the process to exit", p.exited)
	if p.cmd.ProcessState.ExitCode() != status {
		p.t.Errorf("the process ended with %v, want exit status %d", p.cmd.ProcessState, status)
	}
}

// logBuffer keeps the first maxLog bytes that a process prints.
type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

const maxLog = 4 << 20

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.text.Write(p[:min(len(p), maxLog-b.text.Len())])
	return len(p), nil
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func writeFile(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}
