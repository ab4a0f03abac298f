package fetch_test

import (
	"slices"
	"testing"

	"larder/internal/flow/flowtest"
	"larder/internal/origin"
)

// storeFirstPart has a server supply the start of /a.
func storeFirstPart(h *flowtest.Harness, body string, server origin.ServerID) {
	c := h.Get("/a", "Range: bytes=0-9")
	h.Call().Expect("GET /a", flowtest.Range(0, part)).From(server).RespondRange(body, 0, part, minute, tagged)
	c.Expect(206, body[:10])
}

func expectChoice(t *testing.T, c *flowtest.Call, prefer origin.ServerID, avoid ...origin.ServerID) *flowtest.Call {
	t.Helper()
	if c.Prefer != prefer || !slices.Equal(c.Avoid, avoid) {
		t.Fatalf("the call prefers %d and avoids %v, want %d and %v", c.Prefer, c.Avoid, prefer, avoid)
	}
	return c
}

func TestPartsAreAskedOfTheServerThatSentTheFirst(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(3*part)
	storeFirstPart(h, body, 7)
	clients := crowd(h, 2, 2)
	call := expectChoice(t, h.Call(), 7).Expect("GET /a", flowtest.Range(part, 3*part))
	clients[0].Leave()
	call.From(7).RespondRange(body, part, 3*part, minute, tagged)
	clients[1].Expect(200, body)
	h.Get("/a").Expect(200, body, status("hit; ttl=60"))
}

func TestAServerWithAnotherVersionIsAvoided(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(3*part)
	storeFirstPart(h, body, 7)
	c := h.Get("/a", flowtest.Range(0, 2*part))
	expectChoice(t, h.Call(), 7).From(8).RespondRange(body, part, 2*part, minute, `ETag: "of 8"`)
	expectChoice(t, h.Call(), 7, 8).From(9).RespondRange(body, part, 2*part, minute, tagged)
	c.Expect(206, body[:2*part])
	c = h.Get("/a")
	expectChoice(t, h.Call(), 9).From(9).RespondRange(body, 2*part, 3*part, minute, tagged)
	c.Expect(200, body)
}

func TestAnObjectGoesWhenNoServerHasItsVersion(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(3*part)
	storeFirstPart(h, body, 7)
	c := h.Get("/a")
	h.Call().From(8).RespondRange(body, part, 3*part, minute, `ETag: "v2"`)
	expectChoice(t, h.Call(), 7, 8).Fail()
	c.ExpectCut().ExpectSoFar(body[:part])
	h.Store("/a", "anew", minute)
}

func TestARequestStartsOverIfTheObjectHasChangedBeforeItsHead(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(3*part)
	storeFirstPart(h, body, 7)
	c, changed := h.Get("/a", flowtest.Range(part, part+10)), body[5:]
	h.Call().From(7).RespondRange(changed, part, 2*part, minute, `ETag: "v2"`)
	expectChoice(t, h.Call(), 0).RespondRange(changed, part, 2*part, minute, `ETag: "v2"`)
	c.Expect(206, changed[part:part+10], `ETag: "v2"`)
}

func TestARefusedPartIsForThatClientToHearAndTheObjectStays(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(3*part)
	storeFirstPart(h, body, 1)
	c := h.Get("/a", flowtest.Range(part, part+10))
	h.Call().Respond(403, "no")
	h.Call().Expect("GET /a", flowtest.Range(part, part+10)).Respond(403, "no")
	c.Expect(403, "no")
	h.Get("/a", "Range: bytes=0-9").Expect(206, body[:10], status("hit; ttl=60"))
}

func TestAnOriginThatSendsLessIsAskedForTheRest(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(3*part)
	c := h.Get("/a", flowtest.Range(0, 2*part))
	h.Call().From(7).RespondRange(body, 0, part+100, minute, tagged)
	expectChoice(t, h.Call(), 7).Expect("GET /a", flowtest.Range(part+100, 2*part)).RespondRange(body, part+100, 2*part, minute, tagged)
	c.Expect(206, body[:2*part])
}

func TestAnOriginThatIgnoresRangesSuppliesAllTheRest(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(4*part)
	storeFirstPart(h, body, 1)
	c := h.Get("/a", flowtest.Range(part, part+10))
	h.Call().Respond(200, body, minute, tagged)
	c.Expect(206, body[part:part+10])
	h.Get("/a").Expect(200, body, status("hit; ttl=60"))
}

func TestARangeThatPassesTheEndIsAskedForAgainWithoutOne(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(part+100)
	c := h.Get("/a", flowtest.Range(part, part+10))
	h.Call().Expect("GET /a", flowtest.Range(part, 2*part)).Respond(416, "")
	h.Call().Expect("GET /a", "Range: bytes=65536-").RespondRange(body, part, len(body), minute, tagged)
	c.Expect(206, body[part:part+10])
}

func TestAnObjectWithoutAValidatorIsFetchedWholeForARange(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(2*part)
	c := h.Get("/a", "Range: bytes=0-9")
	h.Call().RespondRange(body, 0, part, minute)
	call := h.Call().Expect("GET /a", "Range:").Head(200, minute, flowtest.Length(len(body))).Write(body[:100])
	c.Expect(206, body[:10])
	call.Write(body[100:])
	h.Get("/a").Expect(200, body, status("hit; ttl=60"))
}

func TestASenselessPartLeavesTheClientToAskForItself(t *testing.T) {
	h := flowtest.New(t, "")
	c := h.Get("/a", "Range: bytes=0-3")
	h.Call().Respond(206, "body", minute, tagged, "Content-Range: bytes 0-99/1000")
	h.Call().Expect("GET /a", "Range: bytes=0-3").Respond(206, "body", minute, tagged, "Content-Range: bytes 0-3/1000")
	c.Expect(206, "body")
}

func TestASignedLinkIsUsedOnceAndAtOnce(t *testing.T) {
	h, body := flowtest.New(t, `key = "method.host.path"`), flowtest.Body(3<<20)
	storeFirstPart(h, body, 1)
	c := h.Slow().Get("/a?Expires=1&Signature=x", "Range: bytes=0-")
	h.Call().Expect("GET /a?Expires=1&Signature=x", flowtest.Range(part, len(body))).RespondRange(body, part, len(body), minute, tagged)
	c.ReadAll().Expect(206, body)
}
