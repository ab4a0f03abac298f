package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// numberedList returns "PREFIX0 PREFIX1 ...", with the given separator.
func numberedList(prefix string, n int, separator string) string {
	words := make([]string, n)
	for i := range words {
		words[i] = fmt.Sprint(prefix, i)
	}
	return strings.Join(words, separator)
}

func TestRequestsAtAndPastEachLimit(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, reply("ok")).addr))
	for name, c := range map[string]struct {
		limit, status int
		request       func(n int) string
	}{
		"fields":  {256, 431, func(n int) string { return rawHead("GET /", numberedList("X: ", n-1, "\r\n")) }},
		"method":  {32, 501, func(n int) string { return rawHead(strings.Repeat("M", n) + " /") }},
		"options": {32, 400, func(n int) string { return rawHead("GET /", "Connection: "+numberedList("x", n, ",")) }},
		"blanks":  {4, 400, func(n int) string { return strings.Repeat("\r\n", n) + rawHead("GET /") }},
	} {
		within, past := p.dial().send(c.request(c.limit)).response(), p.dial().send(c.request(c.limit+1)).response()
		if within.StatusCode != http.StatusOK || past.StatusCode != c.status {
			t.Errorf("%s: got %d at the limit and %d past it, want 200 and %d", name, within.StatusCode, past.StatusCode, c.status)
		}
	}
}

func TestChunkFramingPastItsLimitsIsRefused(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, func(_ http.ResponseWriter, r *http.Request) { _ = r.ParseForm() }).addr))
	head := rawHead("POST /", "Transfer-Encoding: chunked", "Content-Type: application/x-www-form-urlencoded")
	chunk := func(extension int) string { return "1;" + strings.Repeat("e", extension) + "\r\nx\r\n" }

	p.dial().send(head, chunk(4000), "0\r\n\r\n").response().wantStatus(http.StatusOK)
	p.dial().send(head, strings.Repeat("0", 16), "\r\n\r\n").response().wantStatus(http.StatusOK)
	p.dial().send(head, strings.Repeat("0", 17), "\r\n\r\n").response().wantStatus(http.StatusBadRequest)
	p.dial().send(head, strings.Repeat(chunk(kib), 15), "0\r\n\r\n").response().wantStatus(http.StatusOK)
	p.dial().send(head, chunk(4*kib), "0\r\n\r\n").response().wantStatus(http.StatusBadRequest)
	p.dial().send(head, strings.Repeat(chunk(kib), 17), "0\r\n\r\n").response().wantStatus(http.StatusBadRequest)
	p.dial().send(head, "0\r\nX: ", strings.Repeat("t", 8*kib), "\r\n\r\n").response().wantStatus(http.StatusRequestHeaderFieldsTooLarge)
}

func TestResponseHeadPastItsLimitsGives502(t *testing.T) {
	t.Parallel()
	for fields, status := range map[string]int{
		numberedList("X: ", 1023, "\r\n"):    http.StatusOK,
		numberedList("X: ", 1024, "\r\n"):    http.StatusBadGateway,
		"X: " + strings.Repeat("a", 255*kib): http.StatusOK,
		"X: " + strings.Repeat("a", 256*kib): http.StatusBadGateway,
	} {
		o := newRawOrigin(t, rawReply("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n"+fields+"\r\n\r\n"))
		start(t, site(o.addr)).get("/").wantStatus(status)
	}
}

func TestALongUnwantedBodyCostsTheConnection(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, reply("ok")).addr), `request = "deny if { method PUT }"`)

	c := p.dial().send(rawHead("PUT /", fmt.Sprint("Content-Length: ", 256*kib)))
	c.response().wantStatus(http.StatusForbidden)
	c.send(strings.Repeat("b", 256*kib), rawHead("GET /")).response().wantBody("ok")

	c = p.dial().send(rawHead("PUT /", fmt.Sprint("Content-Length: ", 256*kib+1)))
	c.response().wantStatus(http.StatusForbidden)
	c.wantClosed()
}

func TestAnOriginThatDoesNotShakeHandsGives504(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, (*wire).stall)
	start(t, site("https://"+o.addr, `connect_timeout = "50ms"`)).get("/").wantStatus(http.StatusGatewayTimeout)
}

func TestOnlyAShortRequestIsSentAgain(t *testing.T) {
	t.Parallel()
	for size, status := range map[int]int{15 * kib: http.StatusOK, 16 * kib: http.StatusBadGateway} {
		o := newRawOrigin(t, func(c *wire) {
			c.request()
			c.send("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
			c.request()
		})
		c := start(t, site(o.addr)).dial()
		c.send(rawHead("GET /")).response().wantStatus(http.StatusOK)
		c.send(rawHead("PUT /", fmt.Sprint("Content-Length: ", size)), strings.Repeat("b", size)).response().wantStatus(status)
	}
}

func TestAFetchThatSpansTooManyPurgesIsNotStored(t *testing.T) {
	t.Parallel()
	for purges, fetches := range map[int]int{64: 1, 65: 2} {
		answer := newGate(t)
		o, p := startManaged(t, answer.holding(numbered(hourFresh)))
		c := p.dial().send(rawHead("GET /slow"))
		o.awaitCount(1)
		for range purges {
			p.purge("prefix: /other")
		}
		answer.open()
		c.response().wantStatus(http.StatusOK)
		c.send(rawHead("GET /slow")).response().wantStatus(http.StatusOK)
		o.wantCount(fetches)
	}
}

func TestARangeOfALargeObjectWithoutAValidatorIsNotStored(t *testing.T) {
	t.Parallel()
	for size, stored := range map[int64]string{16 * mib: "stored", 16*mib + 1: "!stored"} {
		body := strings.Repeat("b", int(size))
		_, p := startCache(t, func(w http.ResponseWriter, r *http.Request) {
			addFields(w.Header(), hourFresh)
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
		})
		p.get("/", "Range: bytes=5-6").wantStatus(http.StatusPartialContent).wantBody("bb").wantCache(stored)
	}
}

func TestALongRangeIsFetchedInRuns(t *testing.T) {
	t.Parallel()
	body := pattern{1, 18 * mib}
	o, p := startMedia(t, 64*mib, body.film())
	p.watch("/", body, span{17 * mib, 18 * mib})
	p.watch("/", body, span{0, 17 * mib})
	o.wantFetches(span{17 * mib, 18 * mib}, span{0, 16 * mib}, span{16 * mib, 17 * mib})
}

func TestAValueOfTooManyPartsIsRefused(t *testing.T) {
	t.Parallel()
	p := start(t, "[zone.kv]", `part_size = "4k"`, "[[route]]", "kv = true", "[[route.rule]]")
	for size, status := range map[int]int{16384 * 4 * kib: http.StatusContinue, 16384*4*kib + 1: http.StatusInsufficientStorage} {
		p.dial().send(rawHead("PUT /k", fmt.Sprint("Content-Length: ", size), "Expect: 100-continue")).response().wantStatus(status)
	}
}

func TestTheManagerRefusesWhatIsPastItsLimits(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, numbered())
	p.do(http.MethodPost, "/larder/warm", "[]"+strings.Repeat(" ", mib-2)).wantStatus(http.StatusOK)
	p.dial().send(rawHead("POST /larder/warm", fmt.Sprint("Content-Length: ", mib+1))).response().wantStatus(http.StatusRequestEntityTooLarge)
	p.get("/larder/debug/pprof/profile?seconds=61").wantStatus(http.StatusBadRequest)
}

func TestABusyManagerRefusesAndWarmsFewAtATime(t *testing.T) {
	t.Parallel()
	answer := newGate(t)
	o, p := startManaged(t, answer.holding(numbered(hourFresh)))
	statuses := make(chan int, 65)
	for i := range cap(statuses) {
		go func() {
			status := 0
			if r, err := p.try(http.MethodPost, "/larder/warm", fmt.Sprintf(`["http://a.test/%d"]`, i)); err == nil {
				status = r.StatusCode
			}
			statuses <- status
		}()
	}
	if got := receive(t, "the one that is refused", statuses); got != http.StatusServiceUnavailable {
		t.Errorf("got %d, want 503", got)
	}
	o.awaitCount(8)
	o.wantCount(8)
	answer.open()
	for range 64 {
		if got := receive(t, "the others", statuses); got != http.StatusOK {
			t.Errorf("got %d, want 200", got)
		}
	}
}

func TestTheAccessLogCutsLongTexts(t *testing.T) {
	t.Parallel()
	path, long := filepath.Join(t.TempDir(), "access.log"), strings.Repeat("a", 3000)
	p := start(t, "[log]", fmt.Sprintf("access = %q", path), `format = "json"`, site(newOrigin(t, reply("ok")).addr))
	p.dial().send("GET /", long, " HTTP/1.1\r\nHost: ", long, "\r\nReferer: ", long, "\r\nUser-Agent: ", long, "\r\n\r\n").response()

	var line map[string]any
	eventually(t, "the line", func() bool {
		text, err := os.ReadFile(path)
		return err == nil && json.Unmarshal(text, &line) == nil
	})
	for name, limit := range map[string]int{"target": 2048, "referer": 1024, "user_agent": 512, "host": 256} {
		if text, _ := line[name].(string); len(text) != limit+len("...") || !strings.HasSuffix(text, "...") {
			t.Errorf("%s has %d bytes, want %d and three dots", name, len(text), limit)
		}
	}
}

func TestRedisKeepsTheRulesOfOnlySoManyFiles(t *testing.T) {
	t.Parallel()
	const revisions = "{larder}:revisions"
	r := newRedis(t)
	p := start(t, site(newOrigin(t, numbered()).addr), autoRule, r.member("a"))
	fields := []string{"HSET", revisions}
	for i := range 32 {
		fields = append(fields, fmt.Sprint("other:", i), "0 0-0")
	}
	r.cli(fields...)
	p.putRule("img", `{"path": "/img/**"}`).wantStatus(http.StatusCreated)

	eventually(t, "another file's rules to make room", func() bool { return strings.Count(r.cli("HKEYS", revisions), "other:") == 31 })
	if got := strings.TrimSpace(r.cli("HLEN", revisions)); got != "32" {
		t.Errorf("Redis has rules for %s files", got)
	}
}
