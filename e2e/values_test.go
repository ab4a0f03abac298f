package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestTheKeyValueManualPrintsWhatItShows(t *testing.T) {
	t.Parallel()
	config, sessions := readManual(t, "key-value.md")
	start(t, config).wantSessions(sessions)
}

func TestStatusOfEachRequestToAValue(t *testing.T) {
	inBothTiers(t, func(_ *testing.T, s *valueSite) {
		s.rule += "\npath = '/k'"
		p := s.start()
		for _, step := range []struct {
			method, target, body string
			status               int
			left                 string
		}{
			{"HEAD", "/k", "", 404, ""}, {"DELETE", "/k", "", 200, ""}, {"PURGE", "/k", "", 404, ""},
			{"POST", "/k", "one", 200, "one"}, {"PUT", "/k", "two", 200, "two"}, {"HEAD", "/k", "", 200, "two"},
			{"POST", "/k", "", 400, "two"}, {"PATCH", "/k", "three", 405, "two"}, {"GET", "/k?other", "", 404, "two"},
			{"POST", "/unruled", "x", 404, "two"}, {"GET", "/unruled", "", 404, "two"}, {"DELETE", "/unruled", "", 200, "two"},
			{"DELETE", "/k", "ignored", 200, ""}, {"PUT", "/k", "four", 200, "four"}, {"PURGE", "/k", "", 200, ""},
		} {
			p.do(step.method, step.target, step.body).wantStatus(step.status)
			p.wantValue("/k", step.left)
		}
		p.do("OPTIONS", "/k", "").wantHeader("Allow", "GET, HEAD, POST, PUT, DELETE")
		p.dial().send(rawHead("PUT /k", "Transfer-Encoding: chunked"), "0\r\n\r\n").response().wantStatus(http.StatusBadRequest)
	})
}

func TestEachUserHasAValueOfTheirOwn(t *testing.T) {
	t.Parallel()
	s := memoryValues(t)
	s.rule = "key = 'GET.scheme.host.uri.header_X-User.cookie_session'"
	p := s.start()
	users := [][]string{{"X-User: ann"}, {"X-User: bob"}, {"Cookie: session=ann"}, {"X-User: a", "Cookie: session=nn"}, nil}
	for i, user := range users {
		p.wantValue("/cart", "", user...)
		p.put("/cart", fmt.Sprint(i), user...)
	}
	p.remove("/cart", users[0]...)
	p.wantValue("/cart", "", users[0]...)
	for i := 1; i < len(users); i++ {
		p.wantValue("/cart", fmt.Sprint(i), users[i]...)
	}
	p.wantValue("/cart", "2", "Cookie: theme=dark; session=ann", "Authorization: Bearer any", "Cache-Control: no-cache")
}

func TestAValueKeepsItsTypeAndNoOtherField(t *testing.T) {
	t.Parallel()
	p := memoryValues(t).start()
	for _, kind := range []string{"text/plain; charset=utf-8", "application/x-www-form-urlencoded", "multipart/form-data; boundary=b"} {
		p.put("/k", "--b\r\n\x00\xff", "Content-Type: "+kind, "Cookie: a=b", "X-Private: 1")
		p.wantValue("/k", "--b\r\n\x00\xff").wantHeader("Content-Type", kind).wantHeader("Cookie").wantHeader("X-Private")
	}
	p.put("/k", "packed", "Content-Encoding: gzip")
	p.wantValue("/k", "packed").wantHeader("Content-Type", "application/octet-stream").wantHeader("Content-Encoding", "gzip")
	p.do(http.MethodHead, "/k", "").wantHeader("Content-Length", "6").wantBody("")
}

func TestValuesOfEverySizeWithALengthOrChunked(t *testing.T) {
	inBothTiers(t, func(_ *testing.T, s *valueSite) {
		p, stored := s.start(), map[string]pattern{}
		for i, size := range []int64{1, 4 * kib, 4*kib + 1, 8 * kib, valuePart - 1, valuePart, valuePart + 1, 2 * valuePart, mib + 7} {
			body := pattern{uint64(i), size}
			for framing, reader := range map[string]io.Reader{"length": body.reader(), "chunked": io.MultiReader(body.reader())} {
				target := fmt.Sprint("/", framing, size)
				p.open(http.MethodPost, target, reader).finish().wantStatus(http.StatusOK)
				stored[target] = body
				p.get(target).wantPattern(body)
			}
		}
		p = s.afterKill(p)
		for target, body := range stored {
			p.get(target).wantPattern(body).wantHeader("Content-Length", fmt.Sprint(body.size))
		}
	})
}

func TestAValueManyTimesTheMemoryStreamsToTheDisk(t *testing.T) {
	t.Parallel()
	s, body := durableValues(t), pattern{1, 64 * mib}
	s.memory, s.disk = 8*mib, 128*mib
	p := s.start()
	p.open(http.MethodPut, "/k", body.reader()).finish().wantStatus(http.StatusOK)
	p.wantMemoryWithin(s.memory)
	s.afterKill(p).open(http.MethodGet, "/k", nil).wantPattern(body)
}

func TestPipelinedRequestsSeeEachOthersWrites(t *testing.T) {
	inBothTiers(t, func(_ *testing.T, s *valueSite) {
		get := rawHead("GET /k")
		c := s.start().dial().send(rawHead("PUT /k", "Content-Length: 3"), "one", get,
			rawHead("PUT /k", "Transfer-Encoding: chunked"), "1\r\nt\r\n2\r\nwo\r\n0\r\nX-Sum: 1\r\n\r\n", get, rawHead("DELETE /k"), get)
		for _, want := range []string{"stored\n", "one", "stored\n", "two", "deleted\n"} {
			c.response().wantBody(want)
		}
		c.response().wantStatus(http.StatusNotFound)
	})
}

func TestAWriteIsInvitedOnlyIfItCanFit(t *testing.T) {
	inBothTiers(t, func(_ *testing.T, s *valueSite) {
		p := s.start()
		c := p.dial().send(rawHead("PUT /k", "Content-Length: 3", "Expect: 100-continue"))
		c.response().wantStatus(http.StatusContinue)
		c.send("one").response().wantStatus(http.StatusOK)
		c.send(rawHead("PUT /k", "Content-Length: 100000000", "Expect: 100-continue")).response().wantStatus(http.StatusInsufficientStorage)
		p.wantValue("/k", "one", "Host: example.test")
	})
}

func TestHowLongAValueStays(t *testing.T) {
	inBothTiers(t, func(t *testing.T, s *valueSite) {
		s.rule = strings.Join([]string{
			s.rule, "path = '/fixed'\nttl = 1", namedRule("lasting"), s.rule, "path = '/lasting'\nttl = 0", namedRule("auto"), s.rule,
		}, "\n")
		p, began := s.start(), time.Now()
		const second = "Cache-Control: max-age=1"
		p.put("/lasting", "v", second)
		p.put("/rewritten", "old", second)
		p.put("/rewritten", "v")
		p.put("/shared", "v", second+", s-maxage=3600")
		p.put("/shortened", "old")
		p.put("/shortened", "v", second)
		p.put("/fixed", "v", hourFresh)
		eventually(t, "the value expires", func() bool { return p.get("/fixed").StatusCode == http.StatusNotFound })
		if lived := time.Since(began); lived < 900*time.Millisecond {
			t.Errorf("a value with a second to live is gone after %v", lived)
		}
		p = s.afterKill(p)
		for target, value := range map[string]string{"/lasting": "v", "/rewritten": "v", "/shared": "v", "/shortened": "", "/fixed": ""} {
			p.wantValue(target, value)
		}
		p.put("/fixed", "again", "If-None-Match: *")
	})
}

func TestRangesAndConditionalReadsOfAValue(t *testing.T) {
	inBothTiers(t, func(_ *testing.T, s *valueSite) {
		p := s.start()
		for _, body := range []pattern{{1, 900}, {2, 5*valuePart + 3}} {
			old, tag := p.put("/k", "old"), p.put("/k", body.text())
			p = s.afterKill(p)
			middle := span{body.size / 3, body.size - 9}
			p.watch("/k", body, middle)
			p.watch("/k", body, span{0, 5}, middle)
			p.get("/k", rangeField(span{body.size, body.size + 1})).wantStatus(http.StatusRequestedRangeNotSatisfiable)
			p.get("/k", rangeField(middle), "If-Range: "+tag).wantRanges(body, middle)
			p.get("/k", "If-None-Match: "+tag).wantStatus(http.StatusNotModified).wantHeader("ETag", tag)
			p.get("/k", "If-Match: "+old).wantStatus(http.StatusPreconditionFailed)
			p.wantValue("/k", body.text(), rangeField(middle), "If-Range: "+old)
			p.wantValue("/k", body.text(), "If-None-Match: "+old, "If-Match: "+tag)
			p.wantValue("/k", body.text(), "If-Modified-Since: "+time.Now().Add(time.Second).UTC().Format(http.TimeFormat))
		}
	})
}

func TestConditionalWrites(t *testing.T) {
	inBothTiers(t, func(_ *testing.T, s *valueSite) {
		p := s.start()
		refuse := func(condition, left string) {
			for _, method := range []string{http.MethodPut, http.MethodDelete} {
				p.do(method, "/k", "refused", condition).wantStatus(http.StatusPreconditionFailed)
			}
			p.wantValue("/k", left)
		}
		refuse("If-Match: *", "")
		first := p.put("/k", "same", "If-None-Match: *")
		p = s.afterKill(p)
		refuse("If-None-Match: *", "same")
		refuse("If-Match: W/"+first, "same")
		second := p.put("/k", "same", `If-Match: "other", `+first)
		refuse("If-Match: "+first, "same")
		p.remove("/k", "If-Match: "+second)
		refuse("If-Match: "+second, "")
	})
}

func TestAConditionIsJudgedWhenTheUploadEnds(t *testing.T) {
	inBothTiers(t, func(_ *testing.T, s *valueSite) {
		p := s.start()
		c := p.dial().send(rawHead("PUT /k", "Content-Length: 4", "Expect: 100-continue", "If-Match: "+p.put("/k", "old")))
		c.response().wantStatus(http.StatusContinue)
		p.put("/k", "quick")
		c.send("slow").response().wantStatus(http.StatusPreconditionFailed)
		p.wantValue("/k", "quick")
	})
}

func TestAnUploadThatBreaksOffChangesNothingAndKeepsNoRoom(t *testing.T) {
	inBothTiers(t, func(t *testing.T, s *valueSite) {
		p, half := s.start(), pattern{1, mib / 2}.text()
		p.put("/k", "old")
		for _, upload := range []string{
			rawHead("PUT /k", "Content-Length: 10") + "short",
			rawHead("PUT /k", fmt.Sprint("Content-Length: ", mib)) + half,
			rawHead("PUT /k", "Transfer-Encoding: chunked") + "80000\r\n" + half + "\r\n",
			rawHead("PUT /k", "Transfer-Encoding: chunked") + "80000\r\n" + half + "\r\nnot a size\r\n",
		} {
			for range 4 {
				c := p.dial().send(upload)
				p.wantValue("/k", "old")
				if answer, err := io.ReadAll(c.closeWrite().in); isTimeout(err) || strings.HasPrefix(string(answer), "HTTP/1.1 2") {
					t.Errorf("a broken upload gets %s (%v)", excerpt(string(answer)), err)
				}
			}
		}
		p.awaitRoom("/large", pattern{2, 3 * mib}.text())
		p.dial().send(rawHead("PUT /k", fmt.Sprint("Content-Length: ", mib)), half[:mib/8])
		s.afterKill(p).wantValue("/k", "old")
	})
}

func TestASlowReaderFinishesTheValueThatItBegan(t *testing.T) {
	inBothTiers(t, func(_ *testing.T, s *valueSite) {
		// The value is more than the sockets can hold.
		const size = 12 * mib
		if s.disk = 48 * mib; s.dir == "" {
			s.memory = s.disk
		}
		p := s.start()
		write := func(seed uint64) { p.awaitRoom("/k", pattern{seed, size}.text()) }
		write(1)
		replaced := p.open(http.MethodGet, "/k", nil)
		for seed := range uint64(4) {
			write(2 + seed)
		}
		deleted := p.open(http.MethodGet, "/k", nil)
		p.remove("/k")
		p.wantValue("/k", "")
		write(6)
		replaced.wantPattern(pattern{1, size})
		deleted.wantPattern(pattern{5, size})
	})
}

func TestConfigsThatCouldLoseValuesAreRefused(t *testing.T) {
	t.Parallel()
	const store = "[[route]]\nname = 'store'\nkv = true\nhosts = 'kv.test'\n"
	for config, reason := range map[string]string{
		store + "zone = 'default'\n[[route.rule]]\n" + site("127.0.0.1:1") + "\n" + autoRule: "crowd out values",
		store + "[[route.rule]]\n" + site("127.0.0.1:1") + "\nzone = 'kv'\n[zone.kv]":        "crowd out values",
		store + "[[route.rule]]\ndisk = 'on'":                                                "dir",
		store + "[[route.rule]]\ninactive = '1m'":                                            "inactive",
		store + "[[route.rule]]\n[zone.kv]\ndir = 'd'\n[zone.default]\ndir = 'd'":            "dir",
	} {
		dir := t.TempDir()
		wantCommand(t, dir, 1, reason, "-f", writeFile(t, dir, "c.toml", config+"\n[[listener]]\nbind = '127.0.0.1:0'"))
	}
}
