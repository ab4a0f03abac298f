package h2

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/front/h2/fieldblock"
	"larder/internal/msg"
)

// This file takes field blocks from frames to streams.

// What the log says of requests that get no response.
var (
	errMalformed  = &httpparse.Error{Status: 400, Reason: "the request breaks the rules of HTTP/2, and its stream is reset"}
	errUnfinished = &httpparse.Error{Status: 400, Reason: "the stream was reset before the request's end"}
	errNoStream   = &httpparse.Error{Status: 503, Reason: "the connection takes no more streams"}
)

// An opening is a field block that waits for CONTINUATION frames.
type opening struct {
	stream uint32 // 0 if there is none
	ends   bool   // the stream
	frames int
	block  []byte
}

func (c *conn) onHeaders(f *frame) *fault {
	if f.stream%2 == 0 {
		return errWrongStream
	}
	block, failure := f.content()
	if failure != nil {
		return failure
	}
	if f.flags&flagPriority != 0 {
		if len(block) < prioritySize {
			return errFrameSize
		}
		if uint31(block) == f.stream {
			return errOwnParent
		}
		block = block[prioritySize:]
	}
	ends := f.flags&flagEndStream != 0
	if f.flags&flagEndHeaders != 0 {
		return c.onBlock(f.stream, ends, block)
	}
	c.opening = opening{stream: f.stream, ends: ends, block: bytes.Clone(block)}
	return nil
}

func (c *conn) onContinuation(f *frame) *fault {
	o := &c.opening
	if f.stream != o.stream {
		return errInterleaved
	}
	if o.frames++; o.frames > c.server.maxContinuations() || len(o.block)+len(f.payload) > c.server.maxBlock() {
		return errBlockSize
	}
	if o.block = append(o.block, f.payload...); f.flags&flagEndHeaders == 0 {
		return nil
	}
	whole := *o
	*o = opening{}
	return c.onBlock(whole.stream, whole.ends, whole.block)
}

func (c *conn) onBlock(id uint32, ends bool, block []byte) *fault {
	c.timer.head.Clear()
	if failure := c.decode(block); failure != nil {
		return failure
	}
	if id > c.lastSeen {
		c.lastSeen = id
		return c.onRequest(id, ends)
	}
	if s := c.find(id); s != nil {
		return s.onTrailer(ends)
	}
	if failure := c.onClosed(frameHeaders, id); failure != nil {
		return failure
	}
	return c.charge(&c.chatter, 1, errChatter)
}

// decode fills the server's section. Even a block that nobody wants changes the dynamic table.
func (c *conn) decode(block []byte) *fault {
	scanner, section, room := &c.server.scanner, &c.server.section, c.server.maxBlock()
	section.reset()
	for scanner.Reset(&c.decoder, block); scanner.Scan(); {
		f := &scanner.Field
		if room -= len(f.Name) + len(f.Value) + fieldblock.FieldOverhead; room < 0 {
			return errBlockSize
		}
		section.add(f)
	}
	if scanner.Err() != nil {
		return errCompression
	}
	return nil
}

func (c *conn) onRequest(id uint32, ends bool) *fault {
	if c.phase == leaving || len(c.streams) == maxStreams {
		return c.turnDown(id, codeRefused, errNoStream)
	}
	head, ok := c.server.section.request()
	if !ok {
		return c.turnDown(id, codeProtocol, errMalformed)
	}
	r, err := c.server.parse(head)
	if err == nil && ends && r.Length > 0 {
		return c.turnDown(id, codeProtocol, errMalformed)
	}
	c.chatter.earn(4)
	s := c.open(id, ends)
	switch {
	case err != nil:
		s.refuse(msg.Failure(err), head)
	case ends || r.Length > 0:
		s.begin(r)
	case r.Has(httpparse.ContentLength):
		// The head alone would be a whole request to the origin, and DATA may yet belie it.
		s.declared, s.heldHead, s.awaitsGoOn = 0, bytes.Clone(head), r.Continue
		s.WriteInterim(&goOn)
	default:
		r.Length = httpparse.Chunked
		s.begin(r)
	}
	s.step()
	return nil
}

// turnDown resets the stream of the request in the server's section.
func (c *conn) turnDown(id uint32, code errorCode, why *httpparse.Error) *fault {
	c.server.worker.Refused(&c.peer.Peer, c.server.section.requestLine(), why, -1)
	return c.reject(id, code)
}

// parse fills in the worker's next request, by the same code and so by the same rules as for HTTP/1.1.
func (s *Server) parse(head []byte) (*httpparse.Request, error) {
	var parser httpparse.HeadParser
	r := s.worker.NextRequest()
	_, err := parser.Request(r, head, s.limits.MaxHeaderSize)
	return r, err
}

func (s *stream) onTrailer(ends bool) *fault {
	c := s.conn
	if s.bodyEnded {
		return c.reject(s.id, codeClosed)
	}
	lines, ok := c.server.section.trailer()
	if !ok || !ends || len(lines) > c.server.limits.MaxHeaderSize {
		return c.reject(s.id, codeProtocol)
	}
	var err error
	if s.trailer, err = msg.FilterTrailer(lines); err != nil {
		return c.reject(s.id, codeProtocol)
	}
	return s.endRequest()
}
