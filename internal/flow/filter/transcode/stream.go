package transcode

import (
	"errors"
	"fmt"
	"sync"
)

var errClosed = errors.New("transcode: the stream is closed")

// Stream is one body being encoded or decoded. Its methods belong to one
// goroutine, the loop, and none of them waits for a codec.
//
// After a short Write or an empty Peek, a worker calls the stream's wake
// function once there is reason to try again. That function must not block. A
// call may be under way while the stream is closed, and so arrive after Close.
// Input is taken up only as output is discarded, so a loop tends both sides.
type Stream struct {
	pool     *Pool
	wake     func()
	encoding *encoding // nil when decoding

	mu       sync.Mutex // never held while a codec runs
	changed  sync.Cond  // a decoder waits here for input, or for out to drain
	in, out  buffer
	err      error // what follows out: io.EOF or a failure
	reserved int   // this stream's share of the budget

	working    bool // a goroutine uses the stream, and cleans up if it is closed
	flush      bool
	inputEnded bool
	closed     bool
	wantRoom   bool
	wantOutput bool
}

// Write copies as much of p as fits and returns how much that was. Once the
// input has ended or the stream has failed, it drops all of p.
func (s *Stream) Write(p []byte) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(p) == 0 || s.inputEnded || s.err != nil {
		return len(p)
	}
	n := copy(s.in.spare(inputLimit), p)
	s.in.end += n
	s.wantRoom = n < len(p)
	s.advance()
	return n
}

// Flush says that the input has paused: what was written must come out without
// waiting for more. It costs nothing when there is nothing new. Decoders never
// hold back, and need no Flush.
func (s *Stream) Flush() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flush = s.in.len() > 0
	s.advance()
}

// CloseWrite marks the end of the input.
func (s *Stream) CloseWrite() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inputEnded = true
	s.advance()
}

// Peek returns the output that is ready, valid until the next Discard or Close.
// With none ready it returns nil and: nil if more is to come, io.EOF at the end,
// or the reason why the stream failed, such as corrupt or truncated input.
func (s *Stream) Peek() ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.out.len() > 0 {
		return s.out.bytes(), nil
	}
	s.wantOutput = s.err == nil
	return nil, s.err
}

// Discard drops the first n of the bytes that Peek returned.
func (s *Stream) Discard(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.out.discard(n)
	if s.out.len() == 0 {
		s.advance()
	}
}

// Close abandons the stream and returns its share of the budget. Every stream
// needs it, finished or not. Calling it again does nothing.
func (s *Stream) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed, s.err = true, errClosed
	s.out.free()
	if s.working {
		s.changed.Signal()
	} else {
		s.release()
	}
}

// advance sets a worker going if there is work for it. The lock is held.
func (s *Stream) advance() {
	if s.encoding == nil {
		s.changed.Signal()
	} else if s.segmentReady() {
		s.startSegment()
	}
}

// release gives up what a closed stream holds. The lock is held.
func (s *Stream) release() {
	s.in.free()
	s.pool.refund(s.reserved)
	s.reserved = 0
}

// publish hands a worker's output to the loop. The lock is held, and s.out is
// empty unless out is.
func (s *Stream) publish(out *buffer) {
	if s.closed || out.len() == 0 {
		out.free()
		return
	}
	s.out, *out = *out, buffer{}
}

// retire records that the worker is leaving, with err if the stream is over.
// The lock is held.
func (s *Stream) retire(err error) {
	s.working = false
	if s.closed {
		s.release()
	} else {
		s.err = err
	}
}

// unlockAndWake ends a worker's critical section, and wakes the loop if what it
// was waiting for is now there.
func (s *Stream) unlockAndWake() {
	over := s.err != nil
	room := s.wantRoom && (over || s.in.end < inputLimit)
	output := s.wantOutput && (over || s.out.len() > 0)
	s.wantRoom = s.wantRoom && !room
	s.wantOutput = s.wantOutput && !output
	wake := (room || output) && !s.closed
	s.mu.Unlock()
	if wake {
		s.wake()
	}
}

// contain runs work, and turns a panic into the failure of one stream.
func contain(work func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("transcode: the codec panicked: %v", r)
		}
	}()
	return work()
}
