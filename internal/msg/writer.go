package msg

import (
	"strconv"

	"larder/httpparse"
	"larder/netpoll"
)

var (
	lineEnd   = []byte("\r\n")
	lastChunk = []byte("0\r\n")
)

// A Writer frames one body.
type Writer struct {
	conn      *netpoll.Conn
	chunked   bool
	chunkLeft int // bytes announced and not yet written
}

// Reset starts a body behind a head that has been queued.
func (w *Writer) Reset(conn *netpoll.Conn, chunked bool) {
	*w = Writer{conn: conn, chunked: chunked}
}

// Write takes what it can of p, which is not empty. What it leaves must be offered again.
// It takes nothing once the connection is broken.
func (w *Writer) Write(p []byte) int {
	if !w.chunked {
		n, _ := w.conn.Write(p)
		return n
	}
	taken := 0
	for len(p) > 0 && (w.chunkLeft > 0 || w.openChunk(len(p))) {
		n, _ := w.conn.Write(p[:min(len(p), w.chunkLeft)])
		taken, p = taken+n, p[n:]
		if w.chunkLeft -= n; w.chunkLeft > 0 {
			break
		}
		w.conn.Queue(lineEnd)
	}
	return taken
}

func (w *Writer) openChunk(size int) bool {
	if w.conn.Congested() {
		return false
	}
	var line [18]byte
	w.conn.Queue(append(strconv.AppendInt(line[:0], int64(size), 16), lineEnd...))
	w.chunkLeft = size
	return true
}

// End closes the body. Only a chunked one can carry the trailer's lines.
func (w *Writer) End(trailer []byte) {
	if w.chunked {
		w.conn.Queue(lastChunk)
		w.conn.Queue(trailer)
		w.conn.Queue(lineEnd)
	}
}

// AppendField appends one line of a head. Name and value must hold no line break, as the parser ensures.
func AppendField[N, V ~string | ~[]byte](dst []byte, name N, value V) []byte {
	dst = append(append(dst, name...), ": "...)
	return append(append(dst, value...), "\r\n"...)
}

// AppendFraming appends the field that announces a body of the given length, or httpparse.Chunked.
func AppendFraming(dst []byte, length int64) []byte {
	if length == httpparse.Chunked {
		return append(dst, "Transfer-Encoding: chunked\r\n"...)
	}
	return append(strconv.AppendInt(append(dst, "Content-Length: "...), length, 10), "\r\n"...)
}
