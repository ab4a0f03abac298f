package e2e

import (
	"context"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const managerOn = "[manager]"

// purge sends a bulk purge, which must succeed.
func (p *larder) purge(fields ...string) *response {
	p.t.Helper()
	r := p.do(http.MethodDelete, "/larder", "", fields...)
	r.label += " " + strings.Join(fields, ", ")
	return r.wantStatus(http.StatusOK)
}

func (p *larder) adjust(fields ...string) *response {
	p.t.Helper()
	return p.do(http.MethodPost, "/larder", "", fields...)
}

func (p *larder) putRule(name, document string) *response {
	p.t.Helper()
	return p.do(http.MethodPut, "/larder/rules/"+name, document)
}

// at is the same server, reached through another of its listeners.
func (p *larder) at(listener int) *larder {
	p.t.Helper()
	var found [][]string
	eventually(p.t, "the log names the listener", func() bool {
		found = listeningLine.FindAllStringSubmatch(p.log.String(), -1)
		return len(found) > listener
	})
	other := *p
	other.addr = found[listener][1]
	return &other
}

// visit gets a URL that is written as "HOST/PATH".
func (p *larder) visit(url string, fields ...string) *response {
	p.t.Helper()
	host, path, _ := strings.Cut(url, "/")
	r := p.get("/"+path, append([]string{"Host: " + host}, fields...)...)
	r.label = "GET " + url
	return r
}

// wantGone visits all the URLs, of which just those in gone must be misses. That stores them again.
func (p *larder) wantGone(why string, all []string, gone ...string) {
	p.t.Helper()
	for _, url := range all {
		if r := p.visit(url); r.hasCache("hit") == slices.Contains(gone, url) {
			p.t.Errorf("after %s, %s has Cache-Status %q", why, url, r.Header.Get("Cache-Status"))
		}
	}
}

func (r *response) wantText(parts ...string) *response {
	r.t.Helper()
	for _, part := range parts {
		if !strings.Contains(r.body, part) {
			r.t.Errorf("%s: the body lacks %q:\n%s", r.label, part, r.body)
		}
	}
	return r
}

// shell runs a line in which curl and larder reach this server, and returns what it prints.
func (p *larder) shell(line string) string {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", line)
	cmd.Env = []string{
		"PATH=" + filepath.Dir(larderPath) + ":" + filepath.Dir(needProgram(p.t, "curl")), "LARDER_MANAGER=" + p.url("/larder"),
	}
	output, err := cmd.CombinedOutput()
	if err != nil {
		p.t.Errorf("%s: %v\n%s", line, err, output)
	}
	return strings.ReplaceAll(string(output), "\r", "")
}

// valueRoute keeps values under /kv/, by the rule "values". It goes before a site.
const valueRoute = "[[route]]\nname = 'store'\nkv = true\nif = '{ path_beg /kv/ }'\n[[route.rule]]\nname = 'values'"

// startManaged is startCache with the manager on, for whose table the lines are.
func startManaged(t *testing.T, handler http.HandlerFunc, lines ...string) (*origin, *larder) {
	t.Helper()
	return startCache(t, handler, append([]string{managerOn}, lines...)...)
}
