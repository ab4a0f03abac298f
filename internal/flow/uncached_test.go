package flow_test

import (
	"context"
	"io"
	"strings"
	"testing"
	"time"

	"larder/httpparse"
	"larder/internal/flow/flowtest"
	"larder/internal/store/cache"
)

func TestWithoutARuleEachRequestIsRelayedAsItIs(t *testing.T) {
	h := flowtest.New(t, flowtest.Route)
	for range 2 {
		c := h.Get("/a", `If-None-Match: "x"`, "Connection: X-Hop", "X-Hop: 1")
		call := h.Call().Expect("GET /a", `If-None-Match: "x"`, "X-Hop:").Head(103, "Link: </b>").Head(200, minute, chunked).Write("one")
		c.ExpectHead(200, "Cache-Status:", "Transfer-Encoding:").ExpectSoFar("one")
		call.Write("two").End("X-Sum: 6")
		if got := c.Expect(200, "onetwo").Got(); got.Trailer != "X-Sum: 6\r\n" || len(got.Interim) != 1 {
			t.Errorf("the trailer is %q, and the interim heads %q", got.Trailer, got.Interim)
		}
	}
}

func TestASlowClientSetsThePaceOfARelayedBody(t *testing.T) {
	h, body := flowtest.New(t, flowtest.Route), flowtest.Body(100_000)
	c, call := h.Slow().Get("/a"), h.Call()
	call.Respond(200, body)
	if c.Read(1000).ExpectSoFar(body[:1000]); call.Unread() != len(body)-1000 {
		t.Errorf("%d bytes are left at the origin", call.Unread())
	}
	c.ReadAll().Expect(200, body)
}

func TestAnOriginThatFailsGivesAnErrorOrACut(t *testing.T) {
	h := flowtest.New(t, flowtest.Route)
	c := h.Get("/a")
	h.Call().Fail()
	c.Expect(502, flowtest.ErrDown.Reason+"\n", noStore)
	c = h.Get("/a")
	h.Call().Head(200, chunked).Write("some").Fail()
	c.ExpectCut()
}

func TestAnUploadGoesOnWhileItsResponseIsHeldUp(t *testing.T) {
	h := flowtest.New(t, "")
	c := h.Slow().Begin("PUT", "/a", chunked).Upload("one")
	call := h.Call().Expect("PUT /a", chunked).ExpectUpload("one").Head(200, chunked).Write("early")
	c.Upload("two").EndUpload(io.EOF)
	call.ExpectUpload("onetwo").End()
	c.ReadAll().Expect(200, "early", status("fwd=method"))
}

func TestExpectIsForTheOriginToAnswer(t *testing.T) {
	h := flowtest.New(t, "")
	c := h.Begin("POST", "/a", "Expect: 100-continue", flowtest.Length(4))
	call := h.Call().Expect("POST /a", "Expect: 100-continue")
	if got := c.Got().Interim; got != nil {
		t.Fatalf("the client has %q already", got)
	}
	if call.Head(100); len(c.Got().Interim) != 1 {
		t.Fatal("the client has not been told to go on")
	}
	c.Upload("body")
	call.ExpectUpload("body").Respond(201, "made")
	c.Expect(201, "made")
}

func TestAnUnsafeRequestThatSucceedsRemovesWhatItNames(t *testing.T) {
	h := flowtest.New(t, "")
	h.Store("/a", "old", minute)
	h.Store("/b", "old", minute)
	h.Send("POST", "/a", "x")
	h.Call().Respond(500, "")
	h.Get("/a").Expect(200, "old")
	h.Send("POST", "/a", "x")
	h.Call().Respond(303, "", "Location: /b")
	h.Store("/a", "new", minute)
	h.Store("/b", "new", minute)
}

func TestThePOSTThatAnswersAGETIsStoredForIt(t *testing.T) {
	h := flowtest.New(t, "")
	c := h.Send("POST", "/a", "form")
	call := h.Call().ExpectUpload("form").Head(200, minute, "Content-Location: /a", flowtest.Length(6)).Write("res")
	call.Write("ult")
	c.Expect(200, "result")
	h.Get("/a").Expect(200, "result", status("hit; ttl=60"))
}

func TestThePOSTThatAnswersAGETIsNotStoredAcrossAPurge(t *testing.T) {
	h := flowtest.New(t, "")
	c := h.Send("POST", "/a", "form")
	if _, err := h.Cache().Purge(context.Background(), cache.Purge{}); err != nil {
		t.Fatal(err)
	}
	h.Call().Respond(200, "result", minute, "Content-Location: /a")
	c.Expect(200, "result")
	h.Store("/a", "fetched", minute)
}

func TestThePOSTThatIsAnsweredBeforeItsBodyIsNotStored(t *testing.T) {
	h := flowtest.New(t, "")
	c := h.Begin("POST", "/a", flowtest.Length(4)).Upload("fo")
	h.Call().Respond(200, "result", minute, "Content-Location: /a")
	c.Expect(200, "result")
	h.Store("/a", "fetched", minute)
}

func TestTheStreamsOfAConnectionShareABoundOnCalls(t *testing.T) {
	h := flowtest.New(t, "")
	h.Store("/stored", "body", minute)
	connection := h.Connection()
	var streams []*flowtest.Client
	for i := range 1 + flowtest.StreamCalls {
		streams = append(streams, connection.Get("/"+strings.Repeat("a", i)))
		h.Call()
	}
	late := connection.Get("/late").ExpectNothing()
	connection.Get("/stored").Expect(200, "body")
	h.Store("/more", "for another connection", minute)
	h.Advance(5 * time.Second)
	late.ExpectHead(503)

	c := connection.Send("POST", "/last", "x")
	h.ExpectNoCall()
	streams[1].Leave()
	h.Call().Respond(200, "body")
	c.Expect(200, "body")
}

func TestALoginOnAConnectionKeepsItsRequestsFromTheCache(t *testing.T) {
	h := flowtest.New(t, "force = true")
	h.Store("/a", "public", minute)
	connection := h.Connection()
	for _, fields := range [][]string{{"Authorization: NTLM abc"}, nil} {
		c := connection.Get("/a", fields...)
		h.Call().Respond(200, "personal", minute)
		c.Expect(200, "personal", status("fwd=bypass"))
	}
	h.Get("/a").Expect(200, "public")
}

func TestLarderAnswersWhatNoOriginIsToSee(t *testing.T) {
	h := flowtest.New(t, flowtest.Route+`if = "{ path_beg /site }"`)
	h.Get("/other").ExpectHead(404)
	h.Begin("CONNECT", "example.com:443").ExpectHead(501)
	h.Begin("OPTIONS", "/site", "Max-Forwards: 0").ExpectHead(200)
	h.Begin("TRACE", "/site", "Max-Forwards: 0").ExpectHead(501)
	h.Begin("OPTIONS", "/site", "Max-Forwards: 3")
	h.Call().Expect("OPTIONS /site", "Max-Forwards: 2")
}

func TestABodyIsGatheredToChooseARoute(t *testing.T) {
	h := flowtest.New(t, flowtest.Route+`if = "{ req.body -m sub yes }"`)
	c := h.Begin("POST", "/a", chunked, "Expect: 100-continue").Upload("oh y")
	if h.ExpectNoCall(); len(c.Got().Interim) != 1 {
		t.Fatal("the client has not been told to go on")
	}
	c.Upload("es").EndUpload(io.EOF)
	h.Call().Expect("POST /a", flowtest.Length(6), "Expect:").ExpectUpload("oh yes").Respond(200, "taken")
	c.Expect(200, "taken")
	h.Send("POST", "/a", "oh no").ExpectHead(404)
}

func TestABodyIsGatheredForAnAction(t *testing.T) {
	h := flowtest.New(t, flowtest.Route+`request = ["deny if { req.body -m sub spam }", "set-path /b"]`)
	h.Begin("POST", "/a", flowtest.Length(4)).Upload("sp").ExpectNothing().Upload("am").ExpectHead(403)
	c := h.Send("POST", "/a", "eggs")
	h.Call().Expect("POST /b").ExpectUpload("eggs").Respond(200, "taken")
	c.Expect(200, "taken")
}

const bodyInKey = "methods = [\"POST\"]\nkey = \"method.host.uri.body\"\nttl = \"1m\"\n"

func TestABodyIsGatheredForAKey(t *testing.T) {
	h := flowtest.New(t, bodyInKey)
	for _, query := range []string{"one", "two"} {
		first, second := h.Send("POST", "/a", query), h.OnLoop(1).Send("POST", "/a", query)
		first.Leave()
		h.Call().Expect("POST /a", flowtest.Length(3)).ExpectUpload(query).Respond(200, "for "+query)
		second.Expect(200, "for "+query)
	}
	h.Begin("POST", "/a", chunked).Upload("o").Upload("ne").EndUpload(io.EOF).Expect(200, "for one", status("hit; ttl=60"))
}

func TestABodyTooLongToGatherIsPassedOnWhole(t *testing.T) {
	h, body := flowtest.New(t, bodyInKey), flowtest.Body(64<<10+100)
	for range 2 {
		c := h.Begin("POST", "/a", chunked).Upload(body[:len(body)-50]).Upload(body[len(body)-50:]).EndUpload(io.EOF)
		h.Call().ExpectUpload(body).Respond(200, "taken")
		c.Expect(200, "taken")
	}
}

func TestABodyThatBreaksWhileItIsGatheredIsRefused(t *testing.T) {
	h := flowtest.New(t, bodyInKey)
	h.Begin("POST", "/a", chunked).Upload("some").EndUpload(&httpparse.Error{Status: 400, Reason: "bad chunk"}).Expect(400, "bad chunk\n")
}

func TestResponseActionsApplyToHitsAndLeaveWhatIsStored(t *testing.T) {
	h := flowtest.New(t, flowtest.Route+`response = ["deny if { path /denied }", "del-header X-Secret if { req.hdr(X-Hide) -m found }"]`+flowtest.Rule)
	h.Store("/a", "body", minute, "X-Secret: 1")
	h.Get("/a", "X-Hide: 1").Expect(200, "body", "X-Secret:")
	h.Get("/a").Expect(200, "body", "X-Secret: 1")
	c := h.Get("/denied")
	h.Call().Head(200, noStore, chunked).ExpectClosed()
	c.ExpectHead(502)
}
