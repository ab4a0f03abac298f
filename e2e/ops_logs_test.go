package e2e

import (
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

const lasting = "Cache-Control: max-age=600"

// reloadWith replaces a piece of the configuration's file, and asks the manager to read it.
func (p *larder) reloadWith(before, after string) *response {
	p.t.Helper()
	path := p.cmd.Args[len(p.cmd.Args)-1]
	text, err := os.ReadFile(path)
	noError(p.t, err)
	noError(p.t, os.WriteFile(path, []byte(strings.Replace(string(text), before, after, 1)), 0o600))
	return p.do("POST", "/larder/reload", "")
}

// flood makes so many requests, each with a line of about 2 KB.
func (p *larder) flood(requests int) {
	p.t.Helper()
	c := p.dial()
	for range requests / 20 {
		c.send(strings.Repeat(rawHead("GET /"+strings.Repeat("x", 2000)), 20))
		for range 20 {
			c.response().wantStatus(200)
		}
	}
	noError(p.t, c.Close())
}

func TestAccessLogHasWhatNeverReachesARoute(t *testing.T) {
	t.Parallel()
	log, far := newAccessLog(t), newFarEnd(t)
	p := start(t, log.in("json"), site(far.addr))
	p.dial().send("GET http://ann:secret@example.test/bad\x1b[2J HTTP/1.1\r\n\r\n").response().wantStatus(400)
	entry := log.want(t, "/bad", "status=400", "method=GET", "target=http://example.test/bad\x1b[2J", "cache=local", "route=")
	if entry["error"] == nil {
		t.Errorf("no error in %v", entry)
	}
	p.dial().send("Authorization: Basic secret\r\n\r\n").response()

	c := p.dial().send(rawHead("GET /socket", "Connection: Upgrade", "Upgrade: websocket"))
	origin := far.accept()
	origin.requestHead()
	origin.send("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
	c.responseHead("GET").wantStatus(101)
	log.want(t, "/socket", "status=101", "end=upgraded", "server="+far.addr)

	c = p.dial().send(rawHead("GET /impatient"))
	far.accept().requestHead()
	c.abort()
	log.want(t, "/impatient", "status=499", "end=aborted", "bytes=0", "server="+far.addr)

	// A stream with :method GET and :path /index.html, and no :scheme.
	p.dial().send("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "\x00\x00\x00\x04\x00\x00\x00\x00\x00", "\x00\x00\x02\x01\x05\x00\x00\x00\x01\x82\x85")
	log.want(t, "/index.html", "status=400", "protocol=HTTP/2.0", "end=aborted")
	if lines := log.lines(); len(lines) != 5 || strings.Contains(strings.Join(lines, ""), "secret") {
		t.Errorf("want 5 lines, and no secret: %q", lines)
	}
}

func TestAccessLogHasALineForEachTCPConnection(t *testing.T) {
	t.Parallel()
	log, far := newAccessLog(t), newFarEnd(t)
	p := start(t, log.in("json"), "[server]\nmax_connections = 1", tcpSite(far.addr))
	c := p.dial().send("ping")
	origin := far.accept().wantNext("ping").send("pong!")
	wantTurnedAway(t, p.addr)
	c.wantNext("pong!").closeWrite()
	origin.wantEnd().closeWrite()
	log.want(t, `"status":200`, "protocol=TCP", "upstream=app", "server="+far.addr, "bytes=5", "received=4", "end=complete")
	log.want(t, `"status":503`, "client=127.0.0.1", "error=too many connections are open")
}

func TestAccessLogFollowsRotationsAndReloads(t *testing.T) {
	t.Parallel()
	log, other := newAccessLog(t), newAccessLog(t)
	_, p := startManaged(t, reply("ok", lasting), "[log]")
	p.get("/unlogged")
	p.reloadWith("[log]", log.in("combined")).wantStatus(200)
	p.flood(100)
	rotated := log + ".1"
	noError(t, os.Rename(string(log), string(rotated)))
	noError(t, p.cmd.Process.Signal(syscall.SIGUSR1))
	p.flood(100)
	p.awaitLog("reopened the logs")
	p.get("/rotated")
	log.line(t, `"GET /rotated`)

	p.reloadWith(log.in("combined"), other.in("json")).wantStatus(200)
	p.get("/json")
	p.reloadWith(other.in("json"), "[log]").wantStatus(200)
	p.get("/unlogged")
	p.reloadWith("[log]", other.in("json")).wantStatus(200)
	p.get("/last")
	p.stop()
	other.want(t, "/json", "status=200")
	other.want(t, "/last", "status=200")
	all := strings.Join(append(append(rotated.lines(), log.lines()...), other.lines()...), "\n")
	if n := strings.Count(all, `xxx HTTP/1.1" 200 2 `); n != 200 || strings.Contains(all, "/unlogged") {
		t.Errorf("%d of 200 lines, or one from when the log was off", n)
	}
}

func TestAStalledAccessLogCostsOnlyLines(t *testing.T) {
	t.Parallel()
	fifo := newAccessLog(t)
	noError(t, syscall.Mkfifo(string(fifo), 0o600))
	for _, log := range []accessLog{fifo, "/dev/full"} {
		_, p := startManaged(t, reply("ok", lasting), log.in("combined"))
		p.flood(2400)
		p.awaitLog("the access log has dropped lines")
		noError(t, p.cmd.Process.Signal(syscall.SIGUSR1))
		p.awaitLog("reopened the logs")
		p.reloadWith("combined", "json").wantStatus(200)
		if p.scrape()[`larder_log_dropped_lines_total{log="access"}`] == 0 || strings.Contains(p.get("/larder/stats").body, `"access": 0`) {
			t.Errorf("%s: no drops are counted", log)
		}
		if n := strings.Count(p.log.String(), "has dropped lines"); n > 2 {
			t.Errorf("%s: %d warnings", log, n)
		}
		p.stop()
	}
}

func TestStandardStreamsMayCloseOrStall(t *testing.T) {
	t.Parallel()
	addr, o := reservedAddr(t), newOrigin(t, reply("ok", lasting))
	path := writeFile(t, t.TempDir(), "config.toml", strings.Join([]string{
		accessLog("-").in("combined"), "[[listener]]\nbind = '" + addr + "'", managerOn, site(o.addr), autoRule,
	}, "\n"))
	cmd, pipes := exec.Command("sh", "-c", `exec "$0" -d -f "$1" >&3 2>&4`, larderPath, path), [2]*os.File{}
	for i := range pipes {
		r, w, err := os.Pipe()
		noError(t, err)
		t.Cleanup(func() { r.Close(); w.Close() })
		pipes[i], cmd.ExtraFiles = r, append(cmd.ExtraFiles, w)
	}
	p := &larder{process: spawn(t, cmd), addr: addr, client: newClient(t)}
	eventually(t, "it answers", func() bool { _, err := p.try("GET", "/first", ""); return err == nil })
	start := make([]byte, len("127.0.0.1 - - ["))
	if _, err := io.ReadFull(pipes[0], start); string(start) != "127.0.0.1 - - [" {
		t.Fatalf("standard output has %q: %v", start, err)
	}
	noError(t, pipes[0].Close())
	p.flood(600)
	eventually(t, "both logs count drops", func() bool {
		m := p.scrape()
		return m[`larder_log_dropped_lines_total{log="access"}`] > 0 && m[`larder_log_dropped_lines_total{log="main"}`] > 0
	})
	p.stop()
}

func TestDebugSaysWhyAResponseWasStoredOrNot(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, byTurns(reply("ok", lasting), reply("ok", lasting, "Set-Cookie: id=secret")))
	p := start(t, "[log]\nlevel = 'debug'", site(o.addr), namedRule("off"), "enabled = false", namedRule("images"), "path = '/img/**'", autoRule)
	p.get("/a")
	p.get("/a")
	p.get("/b")
	p.do("POST", "/c", "x")
	const passed = ` passed_over="off (disabled), images (does not match)`
	p.awaitLog(`target=/a status=200 route=site rule=all cache=miss why="fetched and stored: nothing was stored under its key"` + passed)
	p.awaitLog(`target=/a status=200 route=site rule=all cache=hit why="served from the cache"` + passed)
	p.awaitLog(`target=/b status=200 route=site rule=all cache=pass why="not stored: the response sets a cookie"`)
	p.awaitLog(`target=/c status=200 route=site rule=- cache=bypass why="not stored: no rule caches this method"`)
}
