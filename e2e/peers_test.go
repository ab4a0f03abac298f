package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

// runPeer runs another program to its end, and returns its standard output.
func runPeer(t *testing.T, name string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	var stderr logBuffer
	cmd := exec.CommandContext(ctx, needProgram(t, name), args...)
	// Neither the user's settings nor a proxy from the environment may lead the program away from loopback.
	cmd.Dir = t.TempDir()
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + cmd.Dir}
	cmd.Stderr = &stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = 5 * time.Second
	out, err := cmd.Output()
	// A browser's child processes can outlive a successful run by a moment.
	if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		t.Fatalf("%s %q: %v\n%s%s", name, args, err, out, stderr.String())
	}
	return string(out)
}

const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
events {}
http {
	access_log off;
	client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
	types { text/html html; text/css css; text/javascript js; }
	server { listen %s; root .; expires 10m; }
}`

// The page can write its verdict only if the style sheet, the script and the download all arrive.
const (
	sitePage   = `<!doctype html><link rel="icon" href="data:,"><link rel="stylesheet" href="site.css"><p id="out"></p><script src="site.js"></script>`
	siteStyle  = `#out { order: 7 }`
	siteScript = `const request = new XMLHttpRequest();
request.open("GET", "download.bin", false);
request.overrideMimeType("text/plain; charset=x-user-defined");
request.send();
out.textContent = "order " + getComputedStyle(out).order + ", " + request.responseText.length + " bytes";`
)

var siteDownload = pattern{1, 3*mib + 1}

// cacheNginxSite runs "larder -upstream" in front of a small static site.
func cacheNginxSite(t *testing.T) *larder {
	t.Helper()
	nginx, dir, addr := needProgram(t, "nginx"), t.TempDir(), reservedAddr(t)
	writeFile(t, dir, "index.html", sitePage)
	writeFile(t, dir, "site.css", siteStyle)
	writeFile(t, dir, "site.js", siteScript)
	writeFile(t, dir, "download.bin", siteDownload.slice(0, siteDownload.size))
	config := writeFile(t, dir, "nginx.conf", fmt.Sprintf(nginxConfig, addr))
	spawn(t, exec.Command(nginx, "-p", dir, "-c", config, "-e", "stderr"))
	eventually(t, "nginx accepts", func() bool { return accepts(addr) })
	return startFlags(t, "-upstream", "http://"+addr)
}

func wantInOutput(t *testing.T, output string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(output, want) {
			t.Errorf("%q is missing from:\n%s", want, output)
		}
	}
}

func TestCurlGetsAnNginxSiteThroughTheCache(t *testing.T) {
	t.Parallel()
	p := cacheNginxSite(t)
	saved := filepath.Join(t.TempDir(), "download.bin")

	for _, outcome := range []string{"larder; fwd=uri-miss", "larder; hit"} {
		wantInOutput(t, runPeer(t, "curl", "-sSi", p.url("/")), "200 OK", outcome, sitePage)
		wantInOutput(t, runPeer(t, "curl", "-sS", "-D-", "-o", saved, p.url("/download.bin")), outcome)
		file, err := os.Open(saved)
		noError(t, err)
		noError(t, siteDownload.check(file, 0))
		file.Close()
	}
	wantInOutput(t, runPeer(t, "curl", "-sSI", p.url("/")), "larder; hit", fmt.Sprint("Content-Length: ", len(sitePage)))
	wantInOutput(t, runPeer(t, "curl", "-sSi", "--http1.0", p.url("/site.css")), siteStyle)
	wantInOutput(t, runPeer(t, "curl", "-sSi", p.url("/missing")), "404 Not Found", "nginx")
}

func TestWrkSeesNoErrors(t *testing.T) {
	t.Parallel()
	p := cacheNginxSite(t)

	// The first run is all hits. Authorization sends every request of the second to nginx.
	for _, field := range []string{"Accept: */*", "Authorization: Basic eDp5"} {
		report := runPeer(t, "wrk", "-t1", "-c32", "-d1s", "--timeout", "30s", "-H", field, p.url("/"))
		if !regexp.MustCompile(`\b[1-9]\d* requests in`).MatchString(report) ||
			strings.Contains(report, "Socket errors") || strings.Contains(report, "Non-2xx") {
			t.Errorf("with %q wrk reports:\n%s", field, report)
		}
	}
	p.get("/").wantCache("hit").wantBody(sitePage)
}

// renderInChromium returns the document as it stands once the page has loaded.
func renderInChromium(t *testing.T, url string, more ...string) string {
	t.Helper()
	flags := append(chromiumFlags(t.TempDir()), "--dump-dom", url)
	return runPeer(t, "chromium", append(flags, more...)...)
}

func TestChromiumRendersAnNginxSiteThroughTheCache(t *testing.T) {
	t.Parallel()
	p := cacheNginxSite(t)

	// Each visit has a new profile, so the second is answered by our cache rather than the browser's.
	for range 2 {
		page := renderInChromium(t, p.url("/"))
		wantInOutput(t, page, fmt.Sprintf("order 7, %d bytes", siteDownload.size))
		p.get("/site.js").wantCache("hit").wantBody(siteScript)
	}
}

func TestDemoPrintsCurlLinesThatShowAMissAndAHit(t *testing.T) {
	t.Parallel()
	needProgram(t, "curl")
	p := startFlags(t, "-demo")
	curlLines := func() []string { return regexp.MustCompile(`(?m)^ *curl .*`).FindAllString(p.log.String(), -1) }
	settled(t, func() int64 { return int64(len(curlLines())) })

	var output strings.Builder
	for _, line := range curlLines() {
		if !strings.Contains(line, p.url("/")) {
			t.Fatalf("%q is not for the address %s", line, p.addr)
		}
		// The second run of a line finds what the first one stored.
		output.WriteString(runPeer(t, "sh", "-ec", line+"\n"+line))
	}
	wantInOutput(t, output.String(), "larder; fwd=uri-miss", "larder; hit")
}
