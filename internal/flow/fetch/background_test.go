package fetch_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"larder/internal/flow/flowtest"
	"larder/internal/rules/policy"
)

const (
	refreshable  = "Cache-Control: max-age=60, stale-while-revalidate=600"
	twoRefreshes = flowtest.Upstream + "max_refreshes = 2\n"
)

func TestAStaleObjectIsServedWhileOneRefreshRenewsIt(t *testing.T) {
	h := flowtest.New(t, "")
	h.Store("/a", "old", refreshable, tagged)
	h.Advance(61 * time.Second)
	h.Begin("HEAD", "/a").Expect(200, "", status("hit; ttl=-1"))
	h.OnLoop(1).Get("/a").Expect(200, "old")
	call := h.Call().Expect("GET /a", `If-None-Match: "v1"`).Head(200, refreshable, chunked).Write("n")
	h.Get("/a").Expect(200, "old")
	h.ExpectRefreshes(1)
	call.Write("ew").End()
	h.Get("/a").Expect(200, "new", status("hit; ttl=60"))
}

func TestRefreshesAreBoundedUntilTheirBodiesHaveEnded(t *testing.T) {
	h := flowtest.New(t, twoRefreshes)
	for i := range 5 {
		h.Store(fmt.Sprint("/", i), "old", refreshable)
	}
	h.Advance(time.Minute)
	askForAll := func() {
		for i := 1; i < 5; i++ {
			h.OnLoop(i%2).Get(fmt.Sprint("/", i)).Expect(200, "old")
		}
	}
	h.Get("/0")
	askForAll()
	first, second := h.Call().Expect("GET /0"), h.Call().Expect("GET /1")
	first.Head(200, refreshable, chunked).Write("ne")
	h.Advance(10 * quietTime)
	askForAll()
	h.ExpectNoCall()
	h.Store("/miss", "a miss needs no budget", minute)
	first.ExpectOpen().Write("w").End()
	askForAll()
	h.Call().Expect("GET /2").Fail()
	second.Fail()
}

func TestARefreshGivesItsBudgetBackHoweverItEnds(t *testing.T) {
	type call = *flowtest.Call
	for name, c := range map[string]struct {
		end  func(*flowtest.Harness, call)
		next string // what is served afterwards; empty if nothing is
	}{
		"replaced":         {func(_ *flowtest.Harness, c call) { c.Respond(200, "new", minute) }, "new"},
		"renewed":          {func(_ *flowtest.Harness, c call) { c.Head(304, minute, tagged) }, "old"},
		"no response":      {func(_ *flowtest.Harness, c call) { c.Fail() }, "old"},
		"an error":         {func(_ *flowtest.Harness, c call) { c.Head(500, chunked) }, "old"},
		"not storable":     {func(_ *flowtest.Harness, c call) { c.Head(200, noStore, chunked) }, ""},
		"broken off":       {func(_ *flowtest.Harness, c call) { c.Head(200, minute, chunked).Write("n").Fail() }, "old"},
		"a panic":          {func(_ *flowtest.Harness, c call) { c.Panic() }, "old"},
		"a panic later":    {func(_ *flowtest.Harness, c call) { c.Head(200, minute, chunked).Panic() }, "old"},
		"too large":        {func(_ *flowtest.Harness, c call) { c.Head(200, minute, flowtest.Length(1<<30)) }, ""},
		"grows too large":  {func(_ *flowtest.Harness, c call) { c.Head(200, minute, chunked).Write(flowtest.Body(3 << 20)) }, "old"},
		"purged meanwhile": {func(h *flowtest.Harness, c call) { h.Begin("PURGE", "/a"); c.Respond(200, "new", minute) }, ""},
		"asked again": {func(h *flowtest.Harness, c call) {
			c.Head(304, `ETag: "v2"`)
			h.ExpectRefreshes(1)
			h.Call().Respond(200, "new", minute)
		}, "new"},
	} {
		t.Run(name, func(t *testing.T) {
			h := flowtest.New(t, "[manager]"+smallZone)
			h.Store("/a", "old", refreshable, tagged)
			h.Advance(time.Minute)
			h.Get("/a").Expect(200, "old")
			h.ExpectRefreshes(1)
			refresh := h.Call()
			c.end(h, refresh)
			refresh.ExpectClosed()
			if h.ExpectRefreshes(0); c.next == "" {
				h.Store("/a", "fetched", minute)
			} else if h.Get("/a").Expect(200, c.next).Got().Field("Age") == "60" {
				h.Call().Fail()
			}
		})
	}
}

func TestAFailedRefreshEndsTheRulesLeaveToServeStale(t *testing.T) {
	h := flowtest.New(t, "use_stale = true")
	h.Store("/a", "old", minute)
	h.Advance(time.Minute)
	h.Get("/a").Expect(200, "old")
	h.Call().Fail()
	c := h.Get("/a").ExpectNothing()
	h.Call().Fail()
	c.ExpectHead(502)
}

func TestAClientThatCannotHaveTheStaleObjectWaitsForItsRefresh(t *testing.T) {
	h := flowtest.New(t, "")
	h.Store("/a", "old", "Cache-Control: max-age=60, stale-while-revalidate=5", tagged)
	h.Advance(time.Minute)
	h.Get("/a").Expect(200, "old")
	h.Advance(10 * time.Second)
	h.Get("/a").ExpectNothing().Leave()
	c := h.OnLoop(1).Get("/a").ExpectNothing()
	h.Call().ExpectOpen().Respond(200, "new", minute)
	c.Expect(200, "new")
}

func TestASmallBodyIsFinishedAfterItsClientHasHungUp(t *testing.T) {
	h := flowtest.New(t, "")
	c, call := h.Get("/a"), h.Call().Head(200, minute, flowtest.Length(3))
	c.Leave()
	for _, piece := range []string{"a", "b", "c"} {
		h.ExpectRefreshes(1)
		h.Advance(quietTime - time.Millisecond)
		call.ExpectOpen().Write(piece)
	}
	h.Get("/a").Expect(200, "abc", status("hit; ttl=58"))
}

func TestAnUnattendedFillGivesUpOnAQuietOrigin(t *testing.T) {
	h := flowtest.New(t, "")
	c, call := h.Get("/a"), h.Call().Head(200, minute, flowtest.Length(3)).Write("a")
	c.Leave()
	h.Advance(quietTime - time.Millisecond)
	back := h.OnLoop(1).Get("/a").ExpectSoFar("a")
	h.Advance(5 * quietTime)
	back.Leave()
	h.Advance(quietTime - time.Millisecond)
	call.ExpectOpen()
	h.Advance(time.Millisecond)
	call.ExpectClosed()
	h.Store("/a", "anew", minute)
}

func TestALargeOrEndlessBodyEndsWithItsLastClient(t *testing.T) {
	for _, framing := range []string{chunked, flowtest.Length(2 << 20)} {
		h := flowtest.New(t, "")
		clients, call := crowd(h, 2, 2), h.Call().Head(200, minute, framing).Write("begin")
		clients[0].Leave()
		call.ExpectOpen()
		clients[1].Leave()
		call.ExpectClosed()
	}
}

func TestACompressedStreamEndsWithItsLastClient(t *testing.T) {
	h := flowtest.New(t, flowtest.Route+`compress = ["gzip"]`+flowtest.Rule)
	c := h.Get("/a", "Accept-Encoding: gzip")
	call := h.Call().Head(200, minute, chunked, "Content-Type: text/plain").Write("begin")
	c.ExpectHead(200, "Content-Encoding: gzip").Leave()
	call.ExpectClosed()
}

func TestAFillGoesOnForAClientThatHasAllItCameFor(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(2<<20)
	c := h.Get("/a", `If-None-Match: "v1"`)
	call := h.Call().Head(200, minute, tagged, chunked).Write(body[:100_000])
	c.Expect(304, "")
	h.Advance(5 * quietTime)
	h.ExpectRefreshes(1)
	call.Write(body[100_000:]).End()
	h.Get("/a").Expect(200, body, status("hit; ttl=55"))
}

func TestUnattendedFillsShareTheBudgetOfRefreshes(t *testing.T) {
	h := flowtest.New(t, twoRefreshes)
	var calls []*flowtest.Call
	for i := range 3 {
		c := h.Get(fmt.Sprint("/", i))
		calls = append(calls, h.Call().Head(200, minute, flowtest.Length(3)))
		c.Leave()
	}
	calls[2].ExpectClosed()
	calls[0].ExpectOpen().Write("abc")
	h.ExpectRefreshes(1)
	calls[1].ExpectOpen().Fail()
}

func TestWarmingStoresAMissAndThenHits(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(3<<20)
	w := h.Warm("/a")
	call := h.Call().Expect("GET /a", "Host: example.com").Head(200, minute, chunked).Write(body)
	if h.Advance(5 * quietTime); w.Done() {
		t.Fatal("it has ended before the body")
	}
	call.End()
	if got := w.Result(); got.Status != 200 || got.Err != nil || got.Outcome != (policy.Outcome{Forward: policy.ForwardURIMiss, Stored: true}) {
		t.Errorf("a miss gives %+v", got)
	}
	if got := h.Warm("/a").Result(); got.Status != 200 || got.Err != nil || got.Outcome.Forward != policy.Hit {
		t.Errorf("a hit gives %+v", got)
	}
	h.Get("/a").Expect(200, body)
}

func TestWarmingFetchesThePartsThatAreMissing(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(3*part)
	storeFirstPart(h, body, 1)
	w := h.Warm("/a")
	h.Call().Expect("GET /a", flowtest.Range(part, 3*part)).RespondRange(body, part, 3*part, minute, tagged)
	if got := w.Result(); got.Status != 200 || got.Err != nil || got.Outcome.Forward != policy.ForwardPartial {
		t.Errorf("got %+v", got)
	}
	h.Get("/a").Expect(200, body, status("hit; ttl=60"))
}

func TestWarmingRevalidatesWhatIsStale(t *testing.T) {
	h := flowtest.New(t, "")
	h.Store("/a", "body", refreshable, tagged)
	h.Advance(time.Minute)
	w := h.Warm("/a")
	h.Call().Expect("GET /a", `If-None-Match: "v1"`).Head(304, minute, tagged)
	if got := w.Result(); got.Status != 200 || got.Outcome != (policy.Outcome{Forward: policy.ForwardStale, Status: 304, Stored: true}) {
		t.Errorf("got %+v", got)
	}
}

func TestWarmingReportsWhatHasGoneWrong(t *testing.T) {
	for name, c := range map[string]struct {
		config string
		answer func(*flowtest.Call)
		status int
		err    error
	}{
		"no response":  {"", (*flowtest.Call).Fail, 502, nil},
		"not storable": {"", func(c *flowtest.Call) { c.Head(404, noStore, chunked) }, 404, nil},
		"no rule":      {flowtest.Route, func(c *flowtest.Call) { c.Head(200, minute, chunked) }, 200, nil},
		"broken off":   {"", func(c *flowtest.Call) { c.Head(200, minute, chunked).Write("some").Fail() }, 200, flowtest.ErrBroken},
	} {
		t.Run(name, func(t *testing.T) {
			h := flowtest.New(t, c.config)
			w := h.Warm("/a")
			c.answer(h.Call())
			if got := w.Result(); got.Status != c.status || !errors.Is(got.Err, c.err) || got.Outcome.Stored && c.err == nil {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestAWarmingWhoseFetchPanicsHasFailed(t *testing.T) {
	h := flowtest.New(t, "")
	w := h.Warm("/a")
	h.Call().Panic()
	if got := w.Result(); got.Err == nil {
		t.Errorf("got %+v", got)
	}
}

func TestWarmingNeedsARoute(t *testing.T) {
	h := flowtest.New(t, flowtest.Route+`hosts = "other.example"`)
	if got := h.Warm("/a").Result(); got.Status != 0 || got.Err == nil {
		t.Errorf("got %+v", got)
	}
}

func TestACancelledWarmingLetsGoOfTheOrigin(t *testing.T) {
	for _, inBody := range []bool{false, true} {
		h := flowtest.New(t, "")
		w, call := h.Warm("/a"), h.Call()
		if inBody {
			call.Head(200, minute, chunked).Write("some")
		}
		if w.Cancel(); !errors.Is(w.Result().Err, context.Canceled) {
			t.Error("it has not been cancelled")
		}
		call.ExpectClosed()
	}
}

func TestACancelledWarmingGoesOnForThoseWhoWait(t *testing.T) {
	h := flowtest.New(t, "")
	w, call := h.Warm("/a"), h.Call()
	c := h.OnLoop(1).Get("/a")
	w.Cancel()
	w.Result()
	call.ExpectOpen().Head(200, minute, chunked)
	c.ExpectHead(200).Leave()
	call.ExpectClosed()
}
