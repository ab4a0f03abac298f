package h2test

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// patience is how long a connection may last before its test is taken to hang.
const patience = 30 * time.Second

// A Client writes frames with x/net's Framer, and holds up to 64 KiB of them until it next reads. It checks
// what it reads as strictly as the Framer can.
type Client struct {
	*http2.Framer
	Conn net.Conn

	t       testing.TB
	out     *bufio.Writer
	encoder *hpack.Encoder
	block   bytes.Buffer
	streams map[uint32]*Response
}

// A Response is what has come on a stream.
type Response struct {
	Interim         []string // statuses
	Status          string
	Header, Trailer http.Header
	Body            []byte
	Ended, Reset    bool
	Code            http2.ErrCode // of the reset
	Granted         int           // by WINDOW_UPDATE
}

// Dial connects, and writes the preface with these settings.
func Dial(t testing.TB, addr string, settings ...http2.Setting) *Client {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	c := &Client{Conn: conn, t: t, out: bufio.NewWriterSize(conn, 64<<10), streams: map[uint32]*Response{}}
	c.Framer, c.encoder = http2.NewFramer(c.out, bufio.NewReader(conn)), hpack.NewEncoder(&c.block)
	c.AllowIllegalWrites, c.ReadMetaHeaders = true, hpack.NewDecoder(4096, nil)
	c.Raw([]byte(http2.ClientPreface))
	c.Must(c.WriteSettings(settings...))
	return c
}

// Must fails the test if a write has failed.
func (c *Client) Must(err error) {
	c.t.Helper()
	check(c.t, err)
}

// Raw writes bytes as they are.
func (c *Client) Raw(p []byte) {
	_, err := c.out.Write(p)
	c.Must(err)
}

// Flush sends what has been written.
func (c *Client) Flush() { c.Must(c.out.Flush()) }

// Head returns the names and values, in turn, of a request with these further ones.
func Head(method, path string, fields ...string) []string {
	return append([]string{":method", method, ":scheme", "http", ":authority", "example.test", ":path", path}, fields...)
}

// Send writes a field block of names and values in turn.
func (c *Client) Send(stream uint32, ends bool, fields ...string) {
	c.block.Reset()
	for i := 0; i < len(fields); i += 2 {
		c.Must(c.encoder.WriteField(hpack.HeaderField{Name: fields[i], Value: fields[i+1]}))
	}
	first := c.block.Next(1 << 14)
	c.Must(c.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: first, EndStream: ends, EndHeaders: c.block.Len() == 0}))
	for c.block.Len() > 0 {
		next := c.block.Next(1 << 14)
		c.Must(c.WriteContinuation(stream, c.block.Len() == 0, next))
	}
}

// Get writes a request and returns its response.
func (c *Client) Get(stream uint32, path string, fields ...string) *Response {
	c.t.Helper()
	c.Send(stream, true, Head("GET", path, fields...)...)
	return c.Await(stream)
}

// Stream returns what has come on a stream so far.
func (c *Client) Stream(id uint32) *Response {
	if c.streams[id] == nil {
		c.streams[id] = new(Response)
	}
	return c.streams[id]
}

// Next reads and records one frame. It returns nil if the server has closed the connection.
func (c *Client) Next() http2.Frame {
	c.t.Helper()
	c.Flush()
	f, err := c.ReadFrame()
	if errors.Is(err, io.EOF) {
		return nil
	}
	c.Must(err)
	r := c.Stream(f.Header().StreamID)
	switch f := f.(type) {
	case *http2.MetaHeadersFrame:
		c.wantOpen(r)
		r.addFields(f)
	case *http2.DataFrame:
		if c.wantOpen(r); r.Status == "" {
			c.t.Fatal("DATA before the response's head")
		}
		r.Body, r.Ended = append(r.Body, f.Data()...), f.StreamEnded()
	case *http2.RSTStreamFrame:
		r.Reset, r.Code = true, f.ErrCode
	case *http2.WindowUpdateFrame:
		r.Granted += int(f.Increment)
	}
	return f
}

func (c *Client) wantOpen(r *Response) {
	if r.Ended || r.Reset {
		c.t.Fatal("a frame on a stream that the server has ended")
	}
}

func (r *Response) addFields(f *http2.MetaHeadersFrame) {
	h := http.Header{}
	for _, field := range f.RegularFields() {
		h.Add(field.Name, field.Value)
	}
	switch status := f.PseudoValue("status"); {
	case status == "":
		r.Trailer = h
	case status[0] == '1':
		r.Interim = append(r.Interim, status)
	default:
		r.Status, r.Header = status, h
	}
	r.Ended = f.StreamEnded()
}

// Until reads frames until done reports true.
func (c *Client) Until(done func() bool) {
	c.t.Helper()
	for !done() {
		switch f := c.Next().(type) {
		case nil:
			c.t.Fatal("the connection is closed")
		case *http2.GoAwayFrame:
			c.t.Fatalf("GOAWAY with %v: %s", f.ErrCode, f.DebugData())
		}
	}
}

// Await reads until a stream has ended or been reset.
func (c *Client) Await(stream uint32) *Response {
	c.t.Helper()
	r := c.Stream(stream)
	c.Until(func() bool { return r.Ended || r.Reset })
	return r
}

// Sync reads until the server has answered a PING, and so has seen all that came before it.
func (c *Client) Sync() {
	c.t.Helper()
	c.Must(c.WritePing(false, [8]byte{'s'}))
	for {
		switch f := c.Next().(type) {
		case nil:
			c.t.Fatal("the connection is closed")
		case *http2.PingFrame:
			if f.Data[0] == 's' {
				return
			}
		}
	}
}

// WantGoAway reads up to a GOAWAY, which must have this code, and returns its last stream.
func (c *Client) WantGoAway(code http2.ErrCode) uint32 {
	c.t.Helper()
	for {
		switch f := c.Next().(type) {
		case nil:
			c.t.Fatalf("closed without GOAWAY; want %v", code)
		case *http2.GoAwayFrame:
			if f.ErrCode != code {
				c.t.Fatalf("GOAWAY with %v (%s); want %v", f.ErrCode, f.DebugData(), code)
			}
			return f.LastStreamID
		}
	}
}

// WantClosed fails unless the connection ends before another frame.
func (c *Client) WantClosed() {
	c.t.Helper()
	if f := c.Next(); f != nil {
		c.t.Fatalf("got %v; want the end of the connection", f)
	}
}
