package e2e

import (
	"net/http"
	"os"
	"strings"
	"syscall"
)

// rewrite replaces the file that start wrote.
func (p *larder) rewrite(lines ...string) {
	p.t.Helper()
	noError(p.t, os.WriteFile(p.cmd.Args[2], []byte(completed(lines)), 0o644))
}

// reload puts other lines in force through the manager.
func (p *larder) reload(lines ...string) *response {
	p.t.Helper()
	p.rewrite(lines...)
	return p.do(http.MethodPost, "/larder/reload", "")
}

// hangUp does so with SIGHUP, and waits until the log has this text once more.
func (p *larder) hangUp(text string, lines ...string) {
	p.t.Helper()
	p.rewrite(lines...)
	before := strings.Count(p.log.String(), text)
	noError(p.t, p.cmd.Process.Signal(syscall.SIGHUP))
	eventually(p.t, "the log says "+text, func() bool { return strings.Count(p.log.String(), text) > before })
}
