package h2_test

import (
	"bytes"
	"errors"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"larder/internal/front/h2/h2test"
)

func TestClientPastABoundIsDisconnected(t *testing.T) {
	s := serve(t, nil)
	type client = *h2test.Client
	unfinished := func(c client) { c.Must(c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1})) }
	open := func(c client) { c.Send(1, false, head("PUT", "/", "content-length", "0")...) }
	for name, flood := range map[string]struct {
		first func(client)
		times int
		each  func(c client, id uint32) error
	}{
		"PING":     {open, 3000, func(c client, _ uint32) error { return c.WritePing(false, [8]byte{}) }},
		"SETTINGS": {open, 3000, func(c client, _ uint32) error { return c.WriteSettings() }},
		"settings": {open, 1, func(c client, _ uint32) error {
			return c.WriteSettings(slices.Repeat([]http2.Setting{anyWindow}, 2000)...)
		}},
		"PRIORITY": {open, 3000, func(c client, id uint32) error { return c.WritePriority(id, http2.PriorityParam{}) }},
		"unknown":  {open, 3000, func(c client, _ uint32) error { return c.WriteRawFrame(99, 0, 0, nil) }},
		"updates":  {open, 3000, func(c client, _ uint32) error { return c.WriteWindowUpdate(0, 1) }},
		"empty":    {open, 3000, func(c client, _ uint32) error { return c.WriteData(1, false, nil) }},
		"resets": {open, 3000, func(c client, id uint32) error {
			c.Send(id, false, head("PUT", "/", "content-length", "0")...)
			return c.WriteRSTStream(id, http2.ErrCodeCancel)
		}},
		"provoked resets": {open, 3000, func(c client, id uint32) error {
			c.Send(id, false, head("PUT", "/", "content-length", "0")...)
			return c.WriteData(id, false, []byte("x"))
		}},
		"empty CONTINUATION": {unfinished, 49, func(c client, _ uint32) error { return c.WriteContinuation(1, false, nil) }},
		"full CONTINUATION":  {unfinished, 13, func(c client, _ uint32) error { return c.WriteContinuation(1, false, make([]byte, 16*kib)) }},
		"decoded size": {open, 1, func(c client, id uint32) error {
			c.Send(id, true, head("GET", "/", slices.Repeat([]string{"a", strings.Repeat("a", 3000)}, 100)...)...)
			return nil
		}},
	} {
		t.Run(name, func(t *testing.T) {
			c := h2test.Dial(t, s.Addr)
			flood.first(c)
			for i := range flood.times {
				c.Must(flood.each(c, uint32(2*i+3)))
			}
			c.WantGoAway(http2.ErrCodeEnhanceYourCalm)
			c.WantClosed()
		})
	}
}

func TestBusyBrowserIsWithinEveryBound(t *testing.T) {
	c := h2test.Dial(t, serve(t, nil).Addr)
	for id := uint32(1); id < 6000; id += 2 {
		c.Get(id, "/size/10")
		c.Must(errors.Join(c.WritePriority(id, http2.PriorityParam{}), c.WritePing(false, [8]byte{}),
			c.WriteWindowUpdate(id, 10), c.WriteWindowUpdate(0, 10), c.WriteRSTStream(id, http2.ErrCodeCancel)))
	}
	wantResponse(t, c.Get(6001, "/size/10"), "200", string(content(10)))
}

func TestStreamsPastTheLimitAreRefused(t *testing.T) {
	c := h2test.Dial(t, serve(t, nil).Addr, noWindow)
	for id := uint32(1); id <= 257; id += 2 {
		c.Send(id, true, head("GET", "/size/1")...)
	}
	wantReset(t, c, 257, http2.ErrCodeRefusedStream)
	c.Must(c.WriteSettings(anyWindow))
	for id := uint32(1); id < 257; id += 2 {
		wantResponse(t, c.Await(id), "200", string(content(1)))
	}
	wantResponse(t, c.Get(259, "/size/1"), "200", string(content(1)))
}

func TestClientThatDoesNotReadIsNotRead(t *testing.T) {
	c := h2test.Dial(t, serve(t, nil).Addr)
	c.Get(1, "/size/0")
	c.Flush()
	var batch bytes.Buffer
	for id := uint32(3); id < 8e6; {
		id = appendGets(&batch, id, 1000, "/size/0")
		c.Must(c.Conn.SetWriteDeadline(time.Now().Add(200 * time.Millisecond)))
		if _, err := batch.WriteTo(c.Conn); errors.Is(err, os.ErrDeadlineExceeded) {
			return
		} else if err != nil {
			t.Fatal(err)
		}
	}
	t.Error("the server took four million requests whose responses it could not send")
}

func TestConnectionsPastTheLimitAreTurnedAway(t *testing.T) {
	s := serve(t, nil)
	for range h2test.MaxConnections {
		h2test.Dial(t, s.Addr).Sync()
	}
	if last := h2test.Dial(t, s.Addr).WantGoAway(http2.ErrCodeRefusedStream); last != 0 {
		t.Errorf("GOAWAY names stream %d", last)
	}
}

func TestSlowClientsTimeOut(t *testing.T) {
	// These also run before the first request, which a busy machine must have the time to send.
	const header, idle = `header_timeout = "1s"`, `client_timeout = "1s"`
	for name, test := range map[string]struct {
		option string
		run    func(*testing.T, *h2test.Server, *h2test.Client)
	}{
		"no request": {header, func(_ *testing.T, _ *h2test.Server, c *h2test.Client) { c.WantGoAway(http2.ErrCodeNo) }},
		"idle": {idle, func(_ *testing.T, _ *h2test.Server, c *h2test.Client) {
			c.Get(1, "/size/1")
			c.WantGoAway(http2.ErrCodeNo)
		}},
		"head": {header, func(_ *testing.T, _ *h2test.Server, c *h2test.Client) {
			c.Send(1, true, head("GET", "/hang")...)
			c.Must(c.WriteHeaders(http2.HeadersFrameParam{StreamID: 3}))
			c.WantGoAway(http2.ErrCodeEnhanceYourCalm)
		}},
		"body": {idle, func(t *testing.T, _ *h2test.Server, c *h2test.Client) {
			c.Send(1, false, head("PUT", "/hang")...)
			if wantReset(t, c, 1, http2.ErrCodeNo); c.Stream(1).Status != "408" {
				t.Errorf("got %q", c.Stream(1).Status)
			}
		}},
		"stream window": {idle, func(t *testing.T, _ *h2test.Server, c *h2test.Client) {
			c.Send(1, true, head("GET", "/size/100000")...)
			wantReset(t, c, 1, http2.ErrCodeCancel)
		}},
		"connection window": {idle, func(_ *testing.T, _ *h2test.Server, c *h2test.Client) {
			c.Must(c.WriteSettings(anyWindow))
			c.Send(1, true, head("GET", "/size/100000")...)
			c.WantGoAway(http2.ErrCodeCancel)
		}},
		"socket": {idle, func(t *testing.T, s *h2test.Server, c *h2test.Client) {
			c.Must(errors.Join(c.WriteSettings(anyWindow), c.WriteWindowUpdate(0, 1<<30)))
			c.Send(1, true, head("GET", "/size/16000000")...)
			c.Until(func() bool { return c.Stream(1).Status != "" })
			for deadline := time.Now().Add(30 * time.Second); s.Open() > 0; time.Sleep(10 * time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatal("the connection stays open")
				}
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := serve(t, nil, test.option)
			test.run(t, s, h2test.Dial(t, s.Addr))
		})
	}
}

func TestDrainLosesNoRequest(t *testing.T) {
	s := serve(t, echo)
	c, silent := h2test.Dial(t, s.Addr), h2test.Dial(t, s.Addr)
	c.Sync()
	silent.Sync()
	s.Drain()
	if last := c.WantGoAway(http2.ErrCodeNo); last != 1<<31-1 {
		t.Fatalf("the first GOAWAY names stream %d", last)
	}
	ping := c.Next().(*http2.PingFrame).Data
	c.Send(1, false, head("PUT", "/")...)
	c.Must(c.WritePing(true, ping))
	if last := c.WantGoAway(http2.ErrCodeNo); last != 1 {
		t.Fatalf("the second GOAWAY names stream %d", last)
	}
	c.Send(3, true, head("GET", "/")...)
	wantReset(t, c, 3, http2.ErrCodeRefusedStream)
	c.Must(c.WriteData(1, true, []byte("body")))
	wantResponse(t, c.Await(1), "200", "body")
	c.WantClosed()

	silent.WantGoAway(http2.ErrCodeNo)
	silent.WantGoAway(http2.ErrCodeNo)
	silent.WantClosed()
}

func TestAClientThatStopsSendingLearnsItsLastStream(t *testing.T) {
	c := h2test.Dial(t, serve(t, echo).Addr)
	c.Send(3, true, head("POST", "/hang")...)
	c.Sync()
	c.Must(c.Conn.(*net.TCPConn).CloseWrite())
	if last := c.WantGoAway(http2.ErrCodeCancel); last != 3 {
		t.Fatalf("GOAWAY names stream %d", last)
	}
	c.WantClosed()
}
