package flow_test

import (
	"strings"
	"testing"
	"time"

	"larder/internal/flow/flowtest"
)

const (
	minute   = "Cache-Control: max-age=60"
	noStore  = "Cache-Control: no-store"
	tagged   = `ETag: "v1"`
	chunked  = "Transfer-Encoding: chunked"
	tagWait  = 250 * time.Millisecond
	sizeWait = 5 * time.Second
)

var status = flowtest.CacheStatus

func TestAMissIsStoredAndThenHitsOnEveryLoop(t *testing.T) {
	for _, size := range []int{0, 5, 32 << 10, 32<<10 + 1, flowtest.PartSize, 3*flowtest.PartSize + 1} {
		h, body := flowtest.New(t, ""), flowtest.Body(size)
		c := h.Get("/a?b", "Accept: text/plain").ExpectNothing()
		h.Call().Expect("GET /a?b", "Host: example.com", "Accept: text/plain", "X-Forwarded-For: 127.0.0.1").Respond(200, body, minute)
		c.Expect(200, body, status("fwd=uri-miss; stored"), "Age:")
		h.Advance(10 * time.Second)
		h.Get("/a?b").Expect(200, body, status("hit; ttl=50"), "Age: 10")
		h.OnLoop(1).Get("/a?b").Expect(200, body, status("hit; ttl=50"))
		h.Begin("HEAD", "/a?b").Expect(200, "", flowtest.Length(size))
	}
}

func TestAnObjectExpiresAtTheEndOfItsLifetime(t *testing.T) {
	h := flowtest.New(t, "")
	h.Store("/a", "old", minute)
	h.Advance(time.Minute - time.Millisecond)
	h.Get("/a").Expect(200, "old", "Age: 59")
	h.Advance(time.Millisecond)
	h.Store("/a", "new", minute)
	h.Get("/a").Expect(200, "new", status("hit; ttl=60"))
}

func TestAStaleObjectIsRevalidatedOnceForAllWhoWait(t *testing.T) {
	h := flowtest.New(t, "")
	h.Store("/a", "body", minute, tagged, "X-Round: 1")
	h.Advance(time.Minute)
	first, second := h.Get("/a", `If-None-Match: "other"`), h.OnLoop(1).Get("/a", `If-None-Match: "v1"`)
	h.Call().Expect("GET /a", `If-None-Match: "v1"`).Head(304, "Cache-Control: max-age=100", tagged, "X-Round: 2")
	first.Expect(200, "body", "X-Round: 2", status("fwd=stale; fwd-status=304; stored"))
	second.Expect(304, "")
	h.Advance(99 * time.Second)
	h.Get("/a").Expect(200, "body", "X-Round: 2", status("hit; ttl=1"))
}

func TestA304ForAnotherVersionIsFollowedByAPlainRequest(t *testing.T) {
	h := flowtest.New(t, "")
	h.Store("/a", "old", minute, tagged)
	h.Advance(time.Minute)
	c := h.Get("/a")
	h.Call().Head(304, `ETag: "v2"`)
	h.Call().Expect("GET /a", "If-None-Match:").Respond(200, "new", minute, `ETag: "v2"`)
	c.Expect(200, "new")
}

func TestTheAnswerToAHEADRenewsAStaleObjectOrRemovesIt(t *testing.T) {
	h := flowtest.New(t, "")
	h.Store("/a", "body", minute, tagged)
	head := func(tag string) {
		h.Advance(time.Minute)
		c := h.Begin("HEAD", "/a")
		h.Call().Expect("HEAD /a").Head(200, minute, tag, flowtest.Length(4))
		c.Expect(200, "", tag, flowtest.Length(4))
	}
	head(tagged)
	h.Get("/a").Expect(200, "body", status("hit; ttl=60"))
	head(`ETag: "v2"`)
	h.Get("/a")
	h.Call().Expect("GET /a", "If-None-Match:")
}

func TestEachHitPutsOffTheEndOfAnInactiveObject(t *testing.T) {
	h := flowtest.New(t, `inactive = "10s"`)
	h.Store("/a", "body", minute)
	for range 3 {
		h.Advance(9 * time.Second)
		h.Get("/a").Expect(200, "body")
	}
	h.Advance(11 * time.Second)
	h.Store("/a", "anew", minute)
}

func TestAStaleObjectStandsInForAFailingOriginAsLongAsItMay(t *testing.T) {
	for name, c := range map[string]struct {
		fail  func(*flowtest.Call)
		later int
	}{
		"no response": {(*flowtest.Call).Fail, 502},
		"an error":    {func(c *flowtest.Call) { c.Respond(503, "sorry") }, 503},
	} {
		t.Run(name, func(t *testing.T) {
			h := flowtest.New(t, "")
			h.Store("/a", "stale", "Cache-Control: max-age=60, stale-if-error=30")
			h.Advance(89 * time.Second)
			first, second := h.Get("/a"), h.OnLoop(1).Get("/a")
			c.fail(h.Call())
			first.Expect(200, "stale", "Age: 89")
			if got := second.Expect(200, "stale").Got().Field("Cache-Status"); !strings.HasSuffix(got, "detail=stale-if-error") {
				t.Errorf("Cache-Status is %q", got)
			}
			h.Advance(2 * time.Second)
			late := h.Get("/a")
			c.fail(h.Call())
			late.ExpectHead(c.later)
		})
	}
}

func TestAWaiterGoesToTheOriginItselfAfterTheRulesWait(t *testing.T) {
	h := flowtest.New(t, `wait = "2s"`)
	first, slow := h.Get("/a"), h.Call()
	h.Advance(time.Second)
	second := h.OnLoop(1).Get("/a")
	h.Advance(2*time.Second - time.Millisecond)
	h.ExpectNoCall()
	h.Advance(time.Millisecond)
	h.Call().Respond(200, "quick", minute)
	second.Expect(200, "quick")
	first.ExpectNothing()
	slow.Respond(200, "slow", minute)
	first.Expect(200, "slow")
}

func TestOnlyIfCachedNeverReachesTheOrigin(t *testing.T) {
	h := flowtest.New(t, "client_refresh = true")
	h.Get("/a", "Cache-Control: only-if-cached").ExpectHead(504)
	h.Store("/a", "body", minute)
	h.Get("/a", "Cache-Control: only-if-cached").Expect(200, "body")
}

func TestEachWaiterGetsItsOwnVariant(t *testing.T) {
	h := flowtest.New(t, "")
	english, german, alsoEnglish := h.Get("/a", "X-Language: en"), h.Get("/a", "X-Language: de"), h.OnLoop(1).Get("/a", "X-Language: en")
	h.Call().Expect("GET /a", "X-Language: en").Respond(200, "hello", minute, "Vary: X-Language")
	h.Call().Expect("GET /a", "X-Language: de").Respond(200, "hallo", minute, "Vary: X-Language")
	english.Expect(200, "hello")
	alsoEnglish.Expect(200, "hello")
	german.Expect(200, "hallo")
}

func TestAStrippedCookieIsForTheFirstClientAlone(t *testing.T) {
	h := flowtest.New(t, `set_cookie = "strip"`)
	first, second := h.Get("/a"), h.Get("/a")
	h.Call().Respond(200, "body", minute, "Set-Cookie: id=1")
	first.Expect(200, "body", "Set-Cookie: id=1")
	second.Expect(200, "body", "Set-Cookie:")
	h.Get("/a").Expect(200, "body", "Set-Cookie:")
}

func TestAPromptBodyGetsATagFromItsContent(t *testing.T) {
	h := flowtest.New(t, "etag = true")
	var tags []string
	for _, target := range []string{"/a", "/b"} {
		c := h.Get(target)
		call := h.Call().Head(200, minute, chunked).Write("sa")
		h.Advance(tagWait - time.Millisecond)
		c.ExpectNothing()
		call.Write("me").End()
		tags = append(tags, c.Expect(200, "same").Got().Field("ETag"))
	}
	if tags[0] == "" || tags[0] != tags[1] {
		t.Errorf("the same content has the tags %q", tags)
	}
}

func TestASlowBodyKeepsTheTagThatItsHeadWentOutWith(t *testing.T) {
	h := flowtest.New(t, "etag = true")
	c := h.Get("/a")
	call := h.Call().Head(200, minute, chunked).Write("sl")
	h.Advance(tagWait)
	tag := c.ExpectSoFar("sl").Got().Field("ETag")
	call.Write("ow").End()
	c.Expect(200, "slow")
	h.Get("/a").Expect(200, "slow", "ETag: "+tag)
}

func TestARangeWaitsForTheSizeOfABodyThatCameWithoutOne(t *testing.T) {
	h := flowtest.New(t, "")
	c := h.Get("/a", "Range: bytes=2-4")
	call := h.Call().Head(200, minute, chunked).Write("01234")
	h.Advance(sizeWait - time.Millisecond)
	c.ExpectNothing()
	call.Write("56789").End()
	c.Expect(206, "234", "Content-Range: bytes 2-4/10")
}

func TestARangeGetsTheWholeIfTheSizeIsLongInComing(t *testing.T) {
	h := flowtest.New(t, "")
	c := h.Get("/a", "Range: bytes=2-4")
	call := h.Call().Head(200, minute, chunked).Write("01234")
	h.Advance(sizeWait)
	c.ExpectHead(200).ExpectSoFar("01234")
	call.Write("56789").End()
	c.Expect(200, "0123456789")
}

func TestInterimResponsesOfAFetchGoToItsFirstClientInOrder(t *testing.T) {
	h := flowtest.New(t, "")
	first, second := h.Get("/a"), h.Get("/a")
	call := h.Call().Head(103, "Link: </1>").Head(103, "Link: </2>")
	if got := first.ExpectNothing().Got().Interim; len(got) != 2 || !strings.Contains(got[0], "Link: </1>") || !strings.Contains(got[1], "Link: </2>") {
		t.Errorf("the first client has %q", got)
	}
	call.Respond(200, "body", minute)
	first.Expect(200, "body", "Link:")
	if got := second.Expect(200, "body").Got().Interim; got != nil {
		t.Errorf("the second has %q", got)
	}
}

func TestABodyThatBreaksOffIsCutAndNotStored(t *testing.T) {
	for _, framing := range [][]string{{chunked}, {flowtest.Length(100)}, {flowtest.Length(1 << 20), tagged}} {
		h := flowtest.New(t, "")
		first, second := h.Get("/a"), h.OnLoop(1).Get("/a")
		h.Call().Head(200, append(framing, minute)...).Write("begin").Fail()
		first.ExpectCut().ExpectSoFar("begin")
		second.ExpectCut().ExpectSoFar("begin")
		h.Store("/a", "whole", minute)
	}
}
