package relay

import (
	"errors"
	"io"

	"larder/netpoll"
)

type flowState uint8

const (
	flowing flowState = iota
	ended             // in good order, with nothing lost
	failed            // by a reset at either end
)

// A direction is one half of a tunnel. It reads only when all that it has read is passed on,
// so a peer that does not read holds the other back.
type direction struct {
	from, to *netpoll.Conn
	state    flowState
	moved    int64
}

func (f *direction) pump() {
	if f.state != flowing {
		return
	}
	readErr := f.copy()
	flush := f.to.Flush
	if readErr == nil {
		flush = f.to.FlushSoon // nothing waits for the output to have gone
	}
	switch {
	case flush() != nil:
		f.state = failed
	case f.to.Broken():
		f.state = f.afterHangUp()
	case readErr == nil || f.to.Buffered() > 0:
	case errors.Is(readErr, io.EOF) && f.to.CloseWrite() == nil:
		if f.to.Buffered() == 0 {
			f.state = ended
		}
	default:
		f.state = failed
	}
}

// copy goes on until one side must wait, and returns why the input has ended, if it has.
func (f *direction) copy() error {
	for {
		if in := f.from.Input(); len(in) > 0 {
			n, _ := f.to.Write(in) // Flush repeats the error
			f.moved += int64(n)
			if f.from.Discard(n); n < len(in) {
				return nil
			}
		}
		if n, err := f.from.Fill(); n == 0 {
			return err
		}
	}
}

// afterHangUp judges a receiver that has gone before the stream's end.
func (f *direction) afterHangUp() flowState {
	if wasReset(f.to) || f.to.Buffered()+len(f.from.Input()) > 0 {
		return failed
	}
	return ended
}

// wasReset tells a reset from the orderly close of a Unix socket, which breaks the connection too.
// So does the second of two half-closes, so it is not asked after CloseWrite.
func wasReset(c *netpoll.Conn) bool { return c.Broken() && c.RemoteAddr().IsValid() }

// settled reports whether the receiver has all that it will ever get.
func (f *direction) settled() bool {
	return f.state == failed && f.to.Broken() || f.state != flowing && f.to.Unsent() == 0
}
