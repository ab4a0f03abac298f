package h2

import (
	"slices"

	"larder/internal/front/h2/fieldblock"
	"larder/internal/front/inbound"
	"larder/netpoll"
)

// A phase is how far a connection has come.
type phase uint8

const (
	awaitingPreface phase = iota
	awaitingSettings
	serving
	warned  // a drain's first GOAWAY has gone, and requests already on their way are still taken
	leaving // its second has
	closed
)

// A conn is one client's connection. Its task does all the work of its streams, so that
// whatever they have to say at one time leaves in one send.
type conn struct {
	server *Server
	socket *netpoll.Conn
	task   *netpoll.Task
	peer   inbound.Peer
	phase  phase

	streams  []*stream // the open ones, by rising id
	woken    []*stream // whose exchanges may be able to go on
	writers  []*stream // that wait for their turn at the socket and the connection's window
	lastSeen uint32    // the highest id that the client has used
	lastUsed uint32    // and the highest that has become a stream
	wasReset []uint32  // by the server, oldest first

	decoder fieldblock.Decoder
	opening opening

	sendWindow, initialWindow int64
	maxFrame                  int
	tableState                tableState
	unsentLimited             bool

	received int // DATA for which the connection's window has not been given back
	lent     int // of sharedWindow

	resets, chatter, updates allowance
	timer                    timer
}

// Run implements netpoll.Handler.
func (c *conn) Run() {
	for busy := true; busy; {
		heard := c.receive()
		if c.phase == closed {
			return
		}
		c.stepWoken()
		if busy = c.stepWriters() || heard; heard || !busy {
			_ = c.socket.Flush() // a failure breaks the socket
		}
		if c.socket.Broken() {
			c.Abort()
			return
		}
	}
	c.watch()
}

// receive handles the frames of one read, and reports whether there may be more. It reads only
// when no whole frame is waiting, which bounds the input.
func (c *conn) receive() bool {
	before := len(c.socket.Input())
	if !c.readFrames() {
		return c.phase != closed && len(c.socket.Input()) < before
	}
	n, err := c.socket.Fill()
	switch {
	case err != nil && len(c.streams) > 0:
		// A client that has stopped sending can open no window, so it is taken to have left. If
		// it still reads, it learns which requests may have had an effect (RFC 9113 6.8).
		c.fail(errHalfClosed)
	case err != nil:
		c.close()
	case n > 0:
		c.readFrames()
	}
	return n > 0
}

// readFrames reports whether it has stopped for want of input.
func (c *conn) readFrames() bool {
	for !c.backlogged() {
		n, failure := c.readFrame(c.socket.Input())
		if failure != nil {
			c.fail(failure)
			return false
		}
		if n == 0 {
			return true
		}
		c.socket.Discard(n)
	}
	return false
}

// backlogged looks twice, because Congested tries to send.
func (c *conn) backlogged() bool {
	return c.socket.Buffered() >= maxBacklog && c.socket.Congested() && c.socket.Buffered() >= maxBacklog
}

// readFrame handles what is at the start of in and returns its size, or 0 if it is not whole.
func (c *conn) readFrame(in []byte) (int, *fault) {
	if c.phase == awaitingPreface {
		return c.readPreface(in)
	}
	if len(in) < frameHeaderSize {
		return 0, nil
	}
	end := frameHeaderSize + payloadSize(in)
	if end > frameHeaderSize+minFrameSize {
		return 0, errFrameSize
	}
	if len(in) < end {
		return 0, nil
	}
	f := frame{frameType(in[3]), in[4], uint31(in[5:]), in[frameHeaderSize:end]}
	return end, c.handle(&f)
}

func (c *conn) readPreface(in []byte) (int, *fault) {
	switch is, mayBe := MatchPreface(in); {
	case is:
		c.phase = awaitingSettings
		return len(preface), nil
	case mayBe:
		return 0, nil
	}
	return 0, errPreface
}

func (c *conn) handle(f *frame) *fault {
	if c.phase == awaitingSettings {
		if f.kind != frameSettings || f.flags&flagAck != 0 {
			return errPreface
		}
		c.phase = serving
	}
	if (c.opening.stream != 0) != (f.kind == frameContinuation) {
		return errInterleaved
	}
	switch f.kind {
	case frameHeaders:
		return c.onHeaders(f)
	case frameContinuation:
		return c.onContinuation(f)
	case frameData:
		return c.onData(f)
	case frameWindowUpdate:
		return c.onWindowUpdate(f)
	case frameReset:
		return c.onReset(f)
	case framePushPromise:
		return errPush
	default:
		return c.onControl(f)
	}
}

// idle reports whether the client has not opened this stream or a later one. It can open no even one.
func (c *conn) idle(id uint32) bool { return id%2 == 0 || id > c.lastSeen }

// find returns the open stream with this id, or nil.
func (c *conn) find(id uint32) *stream {
	i, found := slices.BinarySearchFunc(c.streams, id, func(s *stream, id uint32) int { return int(s.id) - int(id) })
	if !found {
		return nil
	}
	return c.streams[i]
}

// reset ends a stream, open or not, with RST_STREAM.
func (c *conn) reset(id uint32, code errorCode) {
	c.queueNumber(frameReset, id, uint32(code))
	if len(c.wasReset) == rememberedResets {
		c.wasReset = slices.Delete(c.wasReset, 0, 1)
	}
	c.wasReset = append(c.wasReset, id)
	if s := c.find(id); s != nil {
		s.close()
	}
}

// reject is reset for a fault of the client's. That frees a place for another stream just as the
// client's own RST_STREAM does, and so draws on the same allowance.
func (c *conn) reject(id uint32, code errorCode) *fault {
	c.reset(id, code)
	return c.charge(&c.resets, 1, errResets)
}

// onClosed answers DATA or HEADERS for a stream that is over. The client may have sent it before
// it learnt that the server had reset the stream (RFC 9113 5.1).
func (c *conn) onClosed(kind frameType, id uint32) *fault {
	switch {
	case slices.Contains(c.wasReset, id):
		return nil
	case kind == frameData:
		return c.reject(id, codeClosed)
	case id == c.lastSeen:
		return errStreamClosed
	}
	return errWrongStream
}

// fail ends the connection and tells the client why.
func (c *conn) fail(why *fault) {
	c.queueGoAway(c.lastUsed, why)
	c.close()
}

func (c *conn) close() {
	c.socket.Linger()
	c.release()
}

// Abort implements netpoll.Handler. It also ends a connection whose client is gone or stalled.
func (c *conn) Abort() {
	if c.phase != closed {
		c.socket.Reset()
	}
	c.release()
}

func (c *conn) release() {
	if c.phase != closed {
		c.phase = closed
		c.task.Close()
		defer c.server.Remove(&c.peer)
	}
	for len(c.streams) > 0 {
		c.streams[len(c.streams)-1].close()
	}
}
