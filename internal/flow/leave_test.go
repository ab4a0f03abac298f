package flow_test

import (
	"fmt"
	"io"
	"testing"
	"time"

	"larder/httpparse"
	"larder/internal/flow/flowtest"
)

// A story takes one request to its end. It calls next wherever that has to wait, and stops when next reports false.
type story struct {
	config string
	tell   func(h *flowtest.Harness, next func(*flowtest.Client) bool)
}

// download is the story of a slow client, and a response with these fields that comes in pieces.
func download(config string, request []string, fields ...string) story {
	body := flowtest.Body(200_000)
	return story{config, func(h *flowtest.Harness, next func(*flowtest.Client) bool) {
		c, call := h.Slow().Get("/a", request...), h.Call()
		for _, step := range []func(){
			func() { call.Head(103) },
			func() { call.Head(200, fields...) },
			func() { call.Write(body[:10]) },
			func() { call.Write(body[10:100_000]) },
			func() { c.Read(50) },
			func() { call.Write(body[100_000:]).End() },
			func() { c.ReadAll().Response() },
		} {
			if !next(c) {
				return
			}
			step()
		}
	}}
}

func upload(config, method, target string, reachesOrigin bool) story {
	return story{config, func(h *flowtest.Harness, next func(*flowtest.Client) bool) {
		c := h.Slow().Begin(method, target, chunked)
		if !next(c) || !next(c.Upload(flowtest.Body(50_000))) {
			return
		}
		if c.EndUpload(io.EOF); reachesOrigin {
			call := h.Call()
			if !next(c) {
				return
			}
			call.Respond(200, "taken")
		}
		next(c)
	}}
}

func revalidation(h *flowtest.Harness, next func(*flowtest.Client) bool) {
	h.Store("/a", flowtest.Body(200_000), minute, tagged)
	h.Advance(time.Minute)
	c, call := h.Slow().Get("/a"), h.Call()
	if next(c) {
		call.Head(304, minute, tagged)
		_ = next(c) && next(c.Read(100_000))
	}
}

// The harness finds whatever is left.
func TestAClientMayLeaveAtEveryStep(t *testing.T) {
	sized := flowtest.Length(200_000)
	for name, s := range map[string]story{
		"no rule":            download(flowtest.Route, nil, sized),
		"not storable":       download("", nil, noStore, chunked),
		"stored whole":       download("", nil, minute, sized),
		"stored in parts":    download("", nil, minute, sized, tagged),
		"without a size":     download("etag = true", nil, minute, chunked),
		"waiting for a size": download("", []string{"Range: bytes=5-99"}, minute, chunked),
		"several ranges":     download("", []string{"Range: bytes=5-99,-100"}, minute, sized, tagged),
		"a rendition":        download(compressing, []string{takesGzip}, minute, sized, tagged, plainText),
		"compressed":         download(compressing, []string{takesGzip}, noStore, chunked, plainText),
		"revalidated":        {"", revalidation},
		"a body in the key":  upload(bodyInKey, "POST", "/a", true),
		"a value":            upload(values, "PUT", "/k", false),
		"the manager":        upload(manager, "POST", "/larder", false),
	} {
		for steps, left := 0, true; left; steps++ {
			left = false
			t.Run(fmt.Sprint(name, "/", steps), func(t *testing.T) {
				h, taken := flowtest.New(t, s.config), 0
				s.tell(h, func(c *flowtest.Client) bool {
					if left = taken == steps; left {
						c.Leave()
					}
					taken++
					return !left
				})
				h.Advance(time.Second) // for which a fill without readers waits
			})
		}
	}
}

func TestAFaultOfTheClientsEndsItsOwnExchangeAlone(t *testing.T) {
	h, fault := flowtest.New(t, ""), &httpparse.Error{Status: 408, Reason: "too slow"}
	first, second, third, call := h.Get("/a"), h.Get("/a"), h.Get("/a"), h.Call()
	first.Fail(fault).Expect(408, "too slow\n")
	call.Head(200, minute, chunked).Write("bo")
	second.Fail(fault).ExpectCut()
	call.Write("dy").End()
	third.Expect(200, "body")
}

// A protocol goes by this when its client has half-closed.
func TestAnExchangeKnowsWhetherItAwaitsAnOrigin(t *testing.T) {
	h := flowtest.New(t, "")
	expect := func(want bool, clients ...*flowtest.Client) {
		t.Helper()
		for i, c := range clients {
			if c.AwaitsOrigin() != want {
				t.Errorf("client %d says %v", i, !want)
			}
		}
	}
	h.Store("/stored", "body", minute)
	expect(false, h.Slow().Get("/stored"))
	clients := []*flowtest.Client{h.Get("/a"), h.Get("/a"), h.Send("POST", "/b", "x")}
	expect(true, clients...)
	h.Call().Head(200, minute, chunked)
	h.Call().Head(200, chunked)
	expect(true, clients...)
}

func TestAPanicInAFetchFailsItsClientsAndNoOthers(t *testing.T) {
	h := flowtest.New(t, "")
	first, second, broken := h.Get("/a"), h.OnLoop(1).Get("/a"), h.Call()
	other := h.Get("/b")
	broken.Panic()
	first.ExpectHead(502)
	second.ExpectHead(502)
	h.Call().Respond(200, "other", minute)
	other.Expect(200, "other")
	h.Store("/a", "later", minute)
}

func TestAPanicInAFillCutsItsClients(t *testing.T) {
	h := flowtest.New(t, "")
	first, second := h.Get("/a"), h.OnLoop(1).Get("/a")
	h.Call().Head(200, minute, chunked).Write(flowtest.Body(100_000)).Panic()
	first.ExpectCut()
	second.ExpectCut()
	h.Store("/a", "later", minute)
}

func TestAPanicInARelayLeavesNothing(t *testing.T) {
	h := flowtest.New(t, "")
	c := h.Get("/a")
	h.Call().Head(200, noStore, chunked).Write("some").Panic()
	c.ExpectCut()
}
