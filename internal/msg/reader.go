package msg

import (
	"errors"
	"io"

	"larder/httpparse"
	"larder/netpoll"
)

// A Reader is the Body of the message whose head was last read from a connection.
type Reader struct {
	conn    *netpoll.Conn
	left    int64 // or httpparse.Chunked or httpparse.UntilClose
	chunks  httpparse.ChunkDecoder
	trailer []byte // before the body's end, the Connection lines that apply to it
}

// Reset starts a body of the given length, which may be httpparse.Chunked or httpparse.UntilClose.
func (r *Reader) Reset(conn *netpoll.Conn, length int64) {
	*r = Reader{conn: conn, left: length}
}

// HeedConnection keeps the fields that Connection names in h, the head of a chunked body, out of its trailer (RFC 9110 7.6.1).
func (r *Reader) HeedConnection(h *httpparse.Header) {
	for i := range h.Fields {
		if f := &h.Fields[i]; f.ID == httpparse.Connection && !httpparse.EqualFold(f.Value, "keep-alive") {
			r.trailer = AppendField(r.trailer, f.Name, f.Value)
		}
	}
}

// Done reports whether the whole body has been taken from the connection.
func (r *Reader) Done() bool { return r.left == 0 }

// Left returns how much of the body is still to come, or a negative number if that is not known.
func (r *Reader) Left() int64 { return r.left }

// Peek implements Body.
func (r *Reader) Peek() ([]byte, error) {
	for {
		if p, err := r.buffered(); len(p) > 0 || err != nil {
			return p, err
		}
		switch n, err := r.conn.Fill(); {
		case errors.Is(err, io.EOF) && r.left == httpparse.UntilClose:
			r.left = 0
		case errors.Is(err, io.EOF):
			return nil, io.ErrUnexpectedEOF
		case n == 0:
			return nil, err
		}
	}
}

// ReadInto takes the next bytes of a body of known length straight from the socket, if it can. Else it returns 0.
func (r *Reader) ReadInto(p []byte) int {
	if r.left <= 0 {
		return 0
	}
	n := r.conn.ReadInto(p[:min(int64(len(p)), r.left)])
	r.left -= int64(n)
	return n
}

func (r *Reader) buffered() ([]byte, error) {
	if r.left == 0 {
		return nil, io.EOF
	}
	in := r.conn.Input()
	switch r.left {
	case httpparse.UntilClose:
		return in, nil
	case httpparse.Chunked:
		skip, n, err := r.chunks.Next(in)
		r.conn.Discard(skip)
		if errors.Is(err, io.EOF) {
			r.endTrailer(in[skip:][:n])
			r.conn.Discard(n)
			r.left = 0
		}
		if err != nil {
			return nil, err
		}
		return in[skip:][:n], nil
	}
	return in[:min(int64(len(in)), r.left)], nil
}

func (r *Reader) endTrailer(section []byte) {
	if r.trailer != nil {
		section = append(r.trailer, section...)
	}
	r.trailer, _ = FilterTrailer(section) // a faulty one is dropped
}

// FilterTrailer returns the lines of a trailer section without the fields that proxies and caches act on. They
// were judged in the head, and a recipient that merges trailers into it must not see them change (RFC 9110 6.5.1).
func FilterTrailer(section []byte) (lines []byte, err error) {
	if len(section) <= len("\r\n") {
		return nil, nil
	}
	var h httpparse.Header
	if err := h.Parse(section); err != nil {
		return nil, err
	}
	for i := range h.Fields {
		if f := &h.Fields[i]; (f.ID == httpparse.Other || f.ID == httpparse.ETag) && !h.HopByHop(f) {
			lines = AppendField(lines, f.Name, f.Value)
		}
	}
	return lines, nil
}

// Discard implements Body.
func (r *Reader) Discard(n int) {
	r.conn.Discard(n)
	if r.left == httpparse.Chunked {
		r.chunks.Advance(n)
	} else if r.left > 0 {
		r.left -= int64(n)
	}
}

// Trailer implements Body.
func (r *Reader) Trailer() []byte { return r.trailer }
