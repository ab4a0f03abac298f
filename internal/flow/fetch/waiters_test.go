package fetch_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"larder/internal/flow/flowtest"
	"larder/internal/store/cache"
)

const (
	minute  = "Cache-Control: max-age=60"
	noStore = "Cache-Control: no-store"
	tagged  = `ETag: "v1"`
	chunked = "Transfer-Encoding: chunked"
	part    = flowtest.PartSize

	smallZone = "\n[zone.default]\nmemory = \"2m\"\npart_size = \"64k\"\n"

	quietTime = time.Second
	maxIdle   = 10 * time.Second
)

var status = flowtest.CacheStatus

// crowd returns clients that ask for /a from so many loops. The first is on loop 0.
func crowd(h *flowtest.Harness, count, loops int) (clients []*flowtest.Client) {
	for i := range count {
		clients = append(clients, h.OnLoop(i%loops).Get("/a"))
	}
	return clients
}

func TestThereIsOneFetchHoweverManyWaitersLeave(t *testing.T) {
	for loops := 1; loops <= 2; loops++ {
		h := flowtest.New(t, "")
		clients, call := crowd(h, 30, loops), h.Call()
		for _, c := range clients[:27] {
			c.Leave()
		}
		clients = append(clients[27:], h.Get("/a"))
		h.ExpectNoCall()
		call.ExpectOpen().Respond(200, "body", minute)
		for _, c := range clients {
			c.Expect(200, "body", status("fwd=uri-miss; collapsed"))
		}
		h.Get("/a").Expect(200, "body", status("hit; ttl=60"))
	}
}

func TestAFetchEndsWhenItsLastWaiterLeaves(t *testing.T) {
	for _, order := range [][]int{{0}, {0, 1}, {1, 0}, {0, 1, 2}, {0, 2, 1}, {2, 1, 0}} {
		h := flowtest.New(t, "")
		clients, call := crowd(h, len(order), 2), h.Call()
		for _, i := range order {
			call.ExpectOpen()
			clients[i].Leave()
		}
		call.ExpectClosed()
		h.Store("/a", "anew", minute)
	}
}

func TestAFetchEndsWhenItsLastWaiterTiresOfIt(t *testing.T) {
	h := flowtest.New(t, `wait = "2s"`)
	clients, call := crowd(h, 2, 2), h.Call()
	clients[0].Leave()
	h.Advance(2 * time.Second)
	call.ExpectClosed()
	h.Call().Respond(200, "own", minute)
	clients[1].Expect(200, "own")
}

func TestAFailureIsSharedByAllWhoWait(t *testing.T) {
	h := flowtest.New(t, "")
	clients := crowd(h, 4, 2)
	clients[0].Leave()
	h.Call().Fail()
	for _, c := range clients[1:] {
		c.Expect(502, flowtest.ErrDown.Reason+"\n")
	}
}

func TestAnUnstorableResponseGoesToTheFirstClientAlone(t *testing.T) {
	h := flowtest.New(t, "")
	clients := crowd(h, 2, 2)
	call := h.Call().Head(200, "Cache-Control: private", "Set-Cookie: id=0", chunked)
	clients[1].ExpectNothing()
	h.Call().Respond(200, "for the second", "Cache-Control: private")
	clients[1].Expect(200, "for the second", "Set-Cookie:")
	call.Write("for the first").End()
	clients[0].Expect(200, "for the first", "Set-Cookie: id=0")

	crowd(h, 2, 2) // for a while nobody waits for this key
	h.Call()
	h.Call()
}

func TestAnUnstorableResponseIsClosedIfTheFirstClientHasLeft(t *testing.T) {
	for _, before := range []bool{true, false} {
		h := flowtest.New(t, "")
		clients := crowd(h, 2, 2)
		h.Call().HeadAsClientLeaves(clients[0], before, 200, "Cache-Control: private", chunked).ExpectClosed()
		h.Call().Respond(200, "for the second", "Cache-Control: private")
		clients[1].Expect(200, "for the second")
	}
}

func TestWaitersGetTheWholeBodyWhenTheFirstClientLeavesAsTheHeadComes(t *testing.T) {
	body := flowtest.Body(3 << 20) // more than a fill finishes for nobody
	for name, fields := range map[string][]string{
		"without a size": {minute, chunked},
		"whole":          {minute, flowtest.Length(len(body))},
		"in parts":       {minute, flowtest.Length(len(body)), tagged},
	} {
		for _, before := range []bool{true, false} {
			for loop := range 2 {
				t.Run(fmt.Sprint(name, "/", before, "/", loop), func(t *testing.T) {
					h := flowtest.New(t, "")
					first, waiter := h.Get("/a"), h.OnLoop(loop).Get("/a")
					h.Call().Write(body).HeadAsClientLeaves(first, before, 200, fields...).End()
					waiter.Expect(200, body)
					h.Get("/a").Expect(200, body, status("hit; ttl=60"))
				})
			}
		}
	}
}

func TestAFillWaitsForAWaiterWhoseLoopIsBusy(t *testing.T) {
	h, body := flowtest.New(t, smallZone), flowtest.Body(3<<20)
	clients, call := crowd(h, 2, 2), h.Call()
	clients[0].Leave()
	h.WhileBusy(1, func() { call.Head(200, minute, chunked).Write(body).End() })
	clients[1].Expect(200, body)
}

func TestAnInterimResponseThatNobodyTakesHoldsNothingUp(t *testing.T) {
	for _, before := range []bool{true, false} {
		h := flowtest.New(t, "")
		clients := crowd(h, 2, 2)
		h.Call().HeadAsClientLeaves(clients[0], before, 103).Head(103).Respond(200, "body", minute)
		clients[1].Expect(200, "body")
	}
}

func TestAPurgeDuringTheFetchKeepsItsResponseOut(t *testing.T) {
	purges := map[string]func(*testing.T, *flowtest.Harness){
		"by key": func(_ *testing.T, h *flowtest.Harness) { h.Begin("PURGE", "/a").Response() },
		"of all": func(t *testing.T, h *flowtest.Harness) {
			if _, err := h.Cache().Purge(context.Background(), cache.Purge{}); err != nil {
				t.Fatal(err)
			}
			h.Settle()
		},
	}
	for name, purge := range purges {
		t.Run(name+", before the head", func(t *testing.T) {
			h := flowtest.New(t, "[manager]")
			first, call := h.Get("/a"), h.Call()
			purge(t, h)
			call.Respond(200, "old", minute)
			first.Expect(200, "old", status("fwd=uri-miss"))
			h.Store("/a", "new", minute)
		})
		t.Run(name+", in the body", func(t *testing.T) {
			h := flowtest.New(t, "[manager]")
			clients, call := crowd(h, 2, 2), h.Call().Head(200, minute, chunked).Write("o")
			purge(t, h)
			h.Store("/a", "new", minute)
			call.Write("ld").End()
			clients[0].Expect(200, "old")
			clients[1].Expect(200, "old")
			h.Get("/a").Expect(200, "new")
		})
		t.Run(name+", of a stale object", func(t *testing.T) {
			h := flowtest.New(t, "[manager]")
			h.Store("/a", "old", "Cache-Control: max-age=1, stale-if-error=60", tagged)
			h.Advance(time.Second)
			c, call := h.Get("/a"), h.Call()
			purge(t, h)
			call.Fail()
			c.ExpectHead(502)
		})
	}
}

func TestWaitersStartOverAfterAPurge(t *testing.T) {
	h := flowtest.New(t, "[manager]")
	clients, old := crowd(h, 3, 2), h.Call()
	clients[0].Leave()
	h.Begin("PURGE", "/a").Response()
	old.ExpectClosed()
	h.Call().Respond(200, "new", minute)
	clients[1].Expect(200, "new")
	clients[2].Expect(200, "new")
}

func TestAStalledClientDelaysNoOther(t *testing.T) {
	h, body := flowtest.New(t, smallZone), flowtest.Body(4<<20)
	stalled, quick := h.Slow().Get("/a"), h.OnLoop(1).Get("/a")
	h.Call().Head(200, minute, chunked).Write(body).End()
	quick.Expect(200, body)
	stalled.ReadAll().Expect(200, body)
}

func TestAFillThatHasLongBeenIdleIsNotJoined(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(2<<20)
	stalled := h.Slow().Get("/a")
	idle := h.Call().Head(200, minute, flowtest.Length(len(body))).Write(body)
	h.Advance(maxIdle)
	h.Slow().Get("/a").ExpectHead(200, status("fwd=uri-miss; collapsed")).Leave()
	h.Advance(time.Millisecond)
	h.Store("/a", "from a call of its own", minute)
	idle.ExpectOpen()
	stalled.ReadAll().Expect(200, body)
	h.Get("/a").Expect(200, "from a call of its own")
}

func TestAFillThatWaitsForItsOriginIsJoinedHoweverLongThatTakes(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(2<<20)
	first := h.Slow().Get("/a")
	call := h.Call().Head(200, minute, chunked).Write(body)
	first.ReadAll()
	h.Advance(3 * maxIdle)
	second := h.Get("/a")
	call.End()
	second.Expect(200, body)
}
