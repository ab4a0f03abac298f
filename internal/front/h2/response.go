package h2

import (
	"bytes"

	"larder/internal/front/h2/fieldblock"
	"larder/internal/msg"
)

// This file turns what an exchange writes into frames.

var goOn = msg.Head{Status: 100}

// startBlock returns the scratch space in which the connection's next field block is built.
func (c *conn) startBlock() []byte {
	block := c.server.block[:0]
	if c.tableState == tableShrunk {
		block, c.tableState = append(block, fieldblock.NoTable), tableGone
	}
	return block
}

func (s *stream) sendBlock(block []byte, ends bool) {
	s.conn.server.block = block
	s.conn.queueBlock(s.id, s.flags(ends), block)
}

// flags returns those of a frame that is about to be sent.
func (s *stream) flags(ends bool) uint8 {
	if s.answered = ends; ends {
		return flagEndStream
	}
	return 0
}

// fieldLines returns what follows the status line.
func fieldLines(h *msg.Head) []byte { return h.Lines[bytes.IndexByte(h.Lines, '\n')+1:] }

// WriteInterim drops hints that a client which does not read would only pile up.
func (s *stream) WriteInterim(h *msg.Head) {
	if h.Status == 100 && !s.awaitsGoOn || h.Status != 100 && s.conn.socket.Congested() {
		return
	}
	s.awaitsGoOn = s.awaitsGoOn && h.Status != 100
	s.sendBlock(fieldblock.AppendLines(fieldblock.AppendStatus(s.conn.startBlock(), h.Status), fieldLines(h)), false)
}

func (s *stream) WriteHead(h *msg.Head) {
	block := fieldblock.AppendStatus(s.conn.startBlock(), h.Status)
	block = fieldblock.AppendLines(s.conn.server.memo.AppendLines(block, fieldLines(h)), h.More)
	if s.owed = h.Length; h.Length >= 0 {
		block = fieldblock.AppendLength(block, h.Length)
	}
	s.awaitsGoOn, s.succeeded = false, h.Status < 300
	s.sendBlock(block, h.NoBody || h.Length == 0)
}

func (c *conn) hasRoom() bool { return c.sendWindow > 0 && !c.socket.Congested() && !c.socket.Broken() }

func (s *stream) WriteBody(p []byte) int {
	c, taken := s.conn, 0
	for taken < len(p) && s.credit > 0 && s.sendWindow > 0 && c.hasRoom() {
		n := min(len(p)-taken, s.credit, c.maxFrame, int(min(s.sendWindow, c.sendWindow)))
		n = min(n, max(batchSize-c.socket.Buffered(), minFrameSize/2))
		s.sendData(p[taken:][:n])
		taken += n
	}
	if s.blocked = taken < len(p); s.credit == 0 && !c.unsentLimited {
		// Only now, so that a connection with small responses is spared the system call.
		c.unsentLimited = true
		c.socket.LimitUnsent(maxUnsent)
	}
	return taken
}

// sendData leaves no frame unfinished, since any other may follow. A frame of the usual size is
// copied, which costs less than a send of its own; a larger one goes from where it is.
func (s *stream) sendData(p []byte) {
	c, n := s.conn, int64(len(p))
	s.credit, s.sendWindow, c.sendWindow, s.owed = s.credit-len(p), s.sendWindow-n, c.sendWindow-n, s.owed-n
	c.queueHeader(frameData, s.flags(s.owed == 0), s.id, len(p))
	sent := 0
	if len(p) > minFrameSize {
		sent, _ = c.socket.Write(p) // a failure breaks the socket
	}
	if sent < len(p) {
		c.socket.Queue(p[sent:])
	}
	s.waiting.Clear()
	// A client may give back both windows as it reads, in small pieces, and measure its link with a PING.
	c.updates.expect(2 + len(p)/256)
	c.chatter.earn(1)
}

func (s *stream) EndBody(trailer []byte) {
	switch {
	case s.answered:
	case len(trailer) > 0:
		s.sendBlock(fieldblock.AppendLines(s.conn.startBlock(), trailer), true)
	default:
		s.conn.queueHeader(frameData, s.flags(true), s.id, 0)
	}
}

// Cut leaves the response without its END_STREAM, for which step resets the stream.
func (s *stream) Cut() {}

// widen changes the stream's window for DATA, and reports whether that is still in range.
func (s *stream) widen(n int64) bool {
	if s.sendWindow += n; s.blocked && s.sendWindow > 0 {
		s.joinLine()
	}
	return s.sendWindow <= maxWindow
}
