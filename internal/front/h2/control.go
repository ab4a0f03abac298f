package h2

import "encoding/binary"

// This file handles the frames that carry neither fields nor content.

// A tableState says what the client knows of the dynamic table for responses, which is never used.
type tableState uint8

const (
	tableDefault tableState = iota
	tableShrunk             // the client has set its size, and the next block must answer (RFC 7541 4.2)
	tableGone
)

// greet sends the server's preface.
func (c *conn) greet() {
	var p [2 * settingSize]byte
	binary.BigEndian.PutUint16(p[0:], settingMaxStreams)
	binary.BigEndian.PutUint32(p[2:], maxStreams)
	binary.BigEndian.PutUint16(p[6:], settingMaxListSize)
	binary.BigEndian.PutUint32(p[8:], uint32(c.server.maxBlock()))
	c.queueFrame(frameSettings, 0, 0, p[:])
	c.queueNumber(frameWindowUpdate, 0, connWindow-defaultWindow)
}

// onControl ignores what it does not know (RFC 9113 5.5), and priorities (5.3.2).
func (c *conn) onControl(f *frame) *fault {
	if failure := c.charge(&c.chatter, 1, errChatter); failure != nil {
		return failure
	}
	switch size := len(f.payload); {
	case f.kind > frameContinuation:
	case (f.kind == framePriority) != (f.stream != 0):
		return errWrongStream
	case f.kind == framePriority && size != prioritySize, f.kind == framePing && size != 8, f.kind == frameGoAway && size < 8:
		return errFrameSize
	case f.kind == framePriority && uint31(f.payload) == f.stream:
		return errOwnParent
	case f.kind == frameSettings:
		return c.onSettings(f)
	case f.kind == framePing && f.flags&flagAck == 0:
		c.queueFrame(framePing, flagAck, 0, f.payload)
	case f.kind == framePing && c.phase == warned && string(f.payload) == drainPing:
		c.leave()
	}
	return nil
}

func (c *conn) onSettings(f *frame) *fault {
	ack := f.flags&flagAck != 0
	if len(f.payload)%settingSize != 0 || ack && len(f.payload) > 0 {
		return errFrameSize
	}
	failure := c.charge(&c.chatter, len(f.payload)/settingSize, errChatter)
	for p := f.payload; len(p) > 0 && failure == nil; p = p[settingSize:] {
		failure = c.apply(binary.BigEndian.Uint16(p), int64(binary.BigEndian.Uint32(p[2:])))
	}
	if failure == nil && !ack {
		c.queueHeader(frameSettings, flagAck, 0, 0)
	}
	return failure
}

func (c *conn) apply(setting uint16, value int64) *fault {
	switch setting {
	case settingTableSize:
		c.tableState = max(c.tableState, tableShrunk)
	case settingEnablePush:
		if value > 1 {
			return errSetting
		}
	case settingMaxFrameSize:
		if value < minFrameSize || value > maxFrameSize {
			return errSetting
		}
		c.maxFrame = int(value)
	case settingInitialWindow:
		if value > maxWindow {
			return errWindow
		}
		for _, s := range c.streams {
			if !s.widen(value - c.initialWindow) {
				return errWindow
			}
		}
		c.initialWindow = value
	}
	return nil
}

func (c *conn) onWindowUpdate(f *frame) *fault {
	if len(f.payload) != 4 {
		return errFrameSize
	}
	if failure := c.charge(&c.updates, 1, errUpdates); failure != nil {
		return failure
	}
	n := int64(uint31(f.payload))
	if f.stream == 0 {
		return c.widen(n)
	}
	switch s := c.find(f.stream); {
	case c.idle(f.stream):
		return errWrongStream
	case s == nil:
	case n == 0:
		return c.reject(s.id, codeProtocol)
	case !s.widen(n):
		return c.reject(s.id, codeFlowControl)
	}
	return nil
}

func (c *conn) widen(n int64) *fault {
	if n == 0 {
		return errNoIncrement
	}
	if c.sendWindow += n; c.sendWindow > maxWindow {
		return errWindow
	}
	c.timer.shut.Clear()
	return nil
}

func (c *conn) onReset(f *frame) *fault {
	if len(f.payload) != 4 {
		return errFrameSize
	}
	if c.idle(f.stream) {
		return errWrongStream
	}
	s := c.find(f.stream)
	cancels := s != nil && !s.skipping
	if s != nil {
		s.close()
	}
	if cancels {
		return c.charge(&c.resets, 1, errResets)
	}
	return c.charge(&c.chatter, 1, errChatter)
}
