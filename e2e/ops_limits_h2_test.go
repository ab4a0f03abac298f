package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"larder/internal/front/h2/h2test"
)

func wantStreamReset(t *testing.T, c *h2test.Client, stream uint32, code http2.ErrCode) {
	t.Helper()
	if r := c.Await(stream); !r.Reset || r.Code != code {
		t.Errorf("stream %d: got %+v, want a reset with %v", stream, r, code)
	}
}

func TestTheStreamPastTheLimitIsRefusedAndTheOthersServed(t *testing.T) {
	t.Parallel()
	const past = 2*128 + 1
	answer := newGate(t)
	c := h2test.Dial(t, start(t, site(newOrigin(t, answer.holding(reply("ok"))).addr)).addr)
	for id := uint32(1); id <= past; id += 2 {
		c.Send(id, true, h2test.Head("GET", "/")...)
	}
	wantStreamReset(t, c, past, http2.ErrCodeRefusedStream)
	answer.open()
	for id := uint32(1); id < past; id += 2 {
		if r := c.Await(id); string(r.Body) != "ok" {
			t.Fatalf("stream %d: got %+v", id, r)
		}
	}
}

func TestAnUploadThatIgnoresItsWindowIsReset(t *testing.T) {
	t.Parallel()
	c := h2test.Dial(t, start(t, site(newOrigin(t, newGate(t).holding(http.NotFound)).addr)).addr)
	c.Send(1, false, h2test.Head("PUT", "/")...)
	for range 2000 {
		c.Must(c.WriteData(1, false, make([]byte, 16*kib)))
	}
	wantStreamReset(t, c, 1, http2.ErrCodeFlowControl)
}

func TestTooManyFramesOrFieldsEndTheConnection(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, reply("ok")).addr))
	for name, send := range map[string]func(*h2test.Client){
		"PING": func(c *h2test.Client) {
			for range 3000 {
				c.Must(c.WritePing(false, [8]byte{}))
			}
		},
		"WINDOW_UPDATE": func(c *h2test.Client) {
			for range 3000 {
				c.Must(c.WriteWindowUpdate(0, 1))
			}
		},
		"CONTINUATION": func(c *h2test.Client) {
			c.Must(c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1}))
			for range 49 {
				c.Must(c.WriteContinuation(1, false, nil))
			}
		},
		"decoded fields": func(c *h2test.Client) {
			c.Send(1, true, h2test.Head("GET", "/", slices.Repeat([]string{"a", strings.Repeat("a", 3000)}, 100)...)...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := h2test.Dial(t, p.addr)
			send(c)
			c.WantGoAway(http2.ErrCodeEnhanceYourCalm)
		})
	}
	p.get("/").wantBody("ok")
}
