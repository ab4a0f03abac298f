package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

// An accessLog is the path of one.
type accessLog string

func newAccessLog(t *testing.T) accessLog { return accessLog(filepath.Join(t.TempDir(), "access.log")) }

func (l accessLog) in(format string) string {
	return fmt.Sprintf("[log]\naccess = %q\nformat = %q", l, format)
}

func (l accessLog) lines() []string {
	text, _ := os.ReadFile(string(l)) // It may not have been made yet.
	lines := strings.Split(string(text), "\n")
	return lines[:len(lines)-1]
}

// line waits for the line with the given text.
func (l accessLog) line(t *testing.T, text string) (found string) {
	t.Helper()
	eventually(t, "the access log has "+text, func() bool {
		for _, found = range l.lines() {
			if strings.Contains(found, text) {
				return true
			}
		}
		return false
	})
	return found
}

// want checks members, written as key=value, of the JSON line with the given text. key= stands for none.
func (l accessLog) want(t *testing.T, text string, members ...string) (entry map[string]any) {
	t.Helper()
	line := l.line(t, text)
	noError(t, json.Unmarshal([]byte(line), &entry))
	for _, member := range members {
		key, want, _ := strings.Cut(member, "=")
		if got, has := entry[key]; has != (want != "") || has && fmt.Sprint(got) != want {
			t.Errorf("want %s in %s", member, line)
		}
	}
	return entry
}

func TestAccessLogShowsTheRequestAsItWasSent(t *testing.T) {
	t.Parallel()
	log, o := newAccessLog(t), newOrigin(t, reply("hello", "Cache-Control: max-age=60"))
	p := start(t, log.in("combined"), "[server]\ntrusted_proxies = ['127.0.0.1']", site(o.addr),
		`request = ["set-path /rewritten", "set-header User-Agent other"]`, `response = ["set-status 203"]`, autoRule)
	fields := []string{
		"Host: shop.test", "X-Forwarded-For: 192.0.2.7", "Referer: https://ann:secret@example.test/a@b", "User-Agent: a \"b\" \\ \xff\tc",
	}
	p.get("/page?q=1", fields...).wantCache("stored")
	p.get("/page?q=1", append(fields, "Cookie: id=secret")...).wantCache("hit")

	common := `^192\.0\.2\.7 - - \[\d\d/\w{3}/\d{4}(:\d\d){3} [-+]\d{4}\] ` + regexp.QuoteMeta(
		`"GET /page?q=1 HTTP/`+passVersion()+`" 203 5 "https://example.test/a@b" "a \"b\" \\ \xff\x09c" host=shop.test `)
	for text, rest := range map[string]string{
		"cache=miss": `cache=miss reason=uri-miss route=site rule=all upstream=app server=` + o.addr + ` duration=\d+\.\d{6} origin_duration=\d+\.\d{6}`,
		"cache=hit":  `cache=hit reason=- route=site rule=all upstream=- server=- duration=0\.\d{6} origin_duration=-`,
	} {
		if line, want := log.line(t, text), common+rest+" end=complete$"; !regexp.MustCompile(want).MatchString(line) {
			t.Errorf("got  %s\nwant %s", line, want)
		}
	}
}

func TestAccessLogSaysHowEachRequestEnded(t *testing.T) {
	t.Parallel()
	const delay = 30 * time.Millisecond
	log, never, mux := newAccessLog(t), newGate(t), http.NewServeMux()
	mux.Handle("/private", reply("mine", "Cache-Control: private"))
	mux.Handle("/stale", byTurns(staleReply("old", ""), replyStatus(304, "")))
	mux.Handle("/failing", byTurns(staleReply("old", ", stale-if-error=9999"), replyStatus(500, "")))
	mux.Handle("/cut", reply("part", "Content-Length: 99", "Cache-Control: no-store"))
	mux.Handle("/left", never.between("begun", "", "Cache-Control: no-store"))
	mux.HandleFunc("/dropped", dropConnection)
	mux.HandleFunc("/slow", func(http.ResponseWriter, *http.Request) { time.Sleep(delay) })
	o := newOrigin(t, mux.ServeHTTP)
	p := start(t, log.in("json"), managerOn, site(o.addr), autoRule)

	for _, target := range []string{"/private", "/stale", "/stale", "/failing", "/failing", "/dropped", "/larder/health"} {
		p.get(target, "User-Agent: é\xff")
	}
	p.do("POST", "/slow", "x", "Authorization: Bearer secret")
	_, _ = p.try("GET", "/cut", "") // It fails, at the head or in the body.
	left := p.ask("GET /left")
	left.responseHead("GET").wantNext("begun")
	if c, ok := left.(*wire); ok {
		c.abort() // A close alone could be a half-close.
	} else {
		noError(t, left.Close())
	}

	log.want(t, "/private", "cache=pass", "reason=private", "bytes=4", "user_agent=é\ufffd", "protocol=HTTP/"+passVersion(),
		"client=127.0.0.1", fmt.Sprint("https=", passScheme() == "https"), "end=complete")
	log.want(t, "revalidated", "target=/stale", "status=200", "reason=stale", "server="+o.addr)
	log.want(t, "stale-if-error", "target=/failing", "cache=stale", "status=200")
	log.want(t, "/dropped", "status=502", "upstream=app", "server="+o.addr)
	log.want(t, "/larder/health", "status=200", "cache=local", "route=", "origin_duration=")
	log.want(t, "/cut", "status=200", "bytes=4", "end=cut")
	log.want(t, "/left", "status=200", "bytes=5", "end=aborted")
	slow := log.want(t, "/slow", "cache=bypass", "reason=method", "method=POST")
	total, origin := slow["duration"].(float64), slow["origin_duration"].(float64)
	if origin < delay.Seconds() || total < origin {
		t.Errorf("%v s in all and %v s at an origin that takes %v", total, origin, delay)
	}
	if _, err := time.Parse(time.RFC3339, slow["time"].(string)); err != nil {
		t.Error(err)
	}
	p.stop()
	if lines := log.lines(); len(lines) != 10 || strings.Contains(strings.Join(lines, ""), "secret") {
		t.Errorf("want a line for each of 10 requests, and no secret: %q", lines)
	}
}
