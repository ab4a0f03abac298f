package h2_test

import (
	"math/rand/v2"
	"net/http"
	"strconv"
	"testing"

	"golang.org/x/net/http2"

	"larder/internal/front/h2/h2test"
)

func TestResponsesKeepWithinWindowsOfAnySize(t *testing.T) {
	s := serve(t, nil)
	for seed, frameSize := range []uint32{16 * kib, 20 * kib, mib} {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		c := h2test.Dial(t, s.Addr, noWindow, http2.Setting{ID: http2.SettingMaxFrameSize, Val: frameSize})
		c.SetMaxReadFrameSize(frameSize)
		sizes, windows := map[uint32]int{}, map[uint32]int{0: 65535}
		grant := func(id uint32) {
			if windows[id] == 0 {
				windows[id] = 1 + random.IntN(1<<random.IntN(19))
				c.Must(c.WriteWindowUpdate(id, uint32(windows[id])))
			}
		}
		for id := uint32(1); id < 40; id += 2 {
			sizes[id] = 1 + random.IntN(1<<random.IntN(21))
			c.Send(id, true, head("GET", "/size/"+strconv.Itoa(sizes[id]))...)
			grant(id)
		}
		for open := len(sizes); open > 0; {
			f, ok := c.Next().(*http2.DataFrame)
			if !ok {
				continue
			}
			for _, id := range []uint32{0, f.StreamID} {
				if windows[id] -= len(f.Data()); windows[id] < 0 {
					t.Fatalf("the window of stream %d is overrun", id)
				}
				grant(id)
			}
			if f.StreamEnded() {
				wantResponse(t, c.Stream(f.StreamID), "200", string(content(sizes[f.StreamID])))
				open--
			}
		}
	}
}

func TestSmallResponseOvertakesLargeOnes(t *testing.T) {
	c := h2test.Dial(t, serve(t, nil).Addr, anyWindow)
	c.Get(1, "/size/100")
	c.Must(c.WriteWindowUpdate(0, 1<<30))
	const large = "/size/16000000"
	c.Get(3, large)
	c.Send(5, true, head("GET", large)...)
	c.Send(7, true, head("GET", large)...)
	c.Until(func() bool { return len(c.Stream(5).Body) > mib })
	wantResponse(t, c.Get(9, "/size/100"), "200", string(content(100)))
	if a, b := len(c.Stream(5).Body), len(c.Stream(7).Body); a+b > 24*mib || min(a, b) < max(a, b)/4 {
		t.Errorf("the large responses had come to %d and %d bytes", a, b)
	}
}

// upload sends as much of body as the stream's window allows, waiting for more by wait, and returns how much that was.
func upload(c *h2test.Client, stream uint32, body []byte, wait func() bool) (sent int) {
	for sent < len(body) {
		n := min(len(body)-sent, 16*kib, 65535+c.Stream(stream).Granted-sent)
		if n > 0 {
			c.Must(c.WriteData(stream, sent+n == len(body), body[sent:sent+n]))
		} else if !wait() {
			break
		}
		sent += n
	}
	return sent
}

func TestStalledUploadHoldsUpNoOther(t *testing.T) {
	c := h2test.Dial(t, serve(t, echo).Addr, anyWindow)
	c.Must(c.WriteWindowUpdate(0, 1<<30))
	body := content(32 * mib)
	c.Send(1, false, head("PUT", "/hang")...)
	stalled := upload(c, 1, body, func() bool {
		before := c.Stream(1).Granted
		c.Sync()
		c.Sync()
		return c.Stream(1).Granted > before
	})
	if stalled == len(body) {
		t.Fatal("the server took a whole body that its origin does not read")
	}
	c.Send(3, false, head("PUT", "/", "content-length", strconv.Itoa(6*mib))...)
	upload(c, 3, body[:6*mib], func() bool { return c.Next() != nil })
	wantResponse(t, c.Await(3), "200", string(body[:6*mib]))
	if left := 65535 + c.Stream(0).Granted - stalled - 6*mib; left < mib {
		t.Errorf("the connection's window is down to %d", left)
	}
}

func TestUploadPastItsWindowIsReset(t *testing.T) {
	c := h2test.Dial(t, serve(t, nil).Addr)
	c.Send(1, false, head("PUT", "/hang")...)
	for range 2000 {
		c.Must(c.WriteData(1, false, make([]byte, 16*kib)))
	}
	wantReset(t, c, 1, http2.ErrCodeFlowControl)
}

func TestLeavingClientEndsTheOriginsRequest(t *testing.T) {
	for name, leave := range map[string]func(*h2test.Client){
		"reset": func(c *h2test.Client) { c.Must(c.WriteRSTStream(1, http2.ErrCodeCancel)); c.Flush() },
		"close": func(c *h2test.Client) { c.Conn.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			began, ended := make(chan struct{}), make(chan error, 1)
			c := h2test.Dial(t, serve(t, func(_ http.ResponseWriter, r *http.Request) {
				close(began)
				<-r.Context().Done()
				ended <- r.Context().Err()
			}).Addr)
			c.Send(1, true, head("POST", "/")...)
			c.Flush()
			<-began
			if leave(c); <-ended == nil {
				t.Error("the origin's request goes on")
			}
		})
	}
}
