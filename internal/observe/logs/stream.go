package logs

import (
	"io"
	"sync"
	"sync/atomic"
	"time"
)

// standardPath stands for a log's standard stream. The empty path turns the log off.
const standardPath = "-"

// A stream is one log, whose lines go to one sink after another.
type stream struct {
	standard   io.Writer
	bufferSize int
	delay      time.Duration // for more lines to share a write
	drops      drops

	sink atomic.Pointer[sink] // nil while the log is off
	path string
	json bool
	// standardSink stays once it is made: a write to it that has stalled cannot be interrupted.
	standardSink *sink
	retiring     sync.WaitGroup
	stalled      atomic.Bool // a sink has been given up
}

// prepare opens path, and returns nil if the stream needs no new file for it.
func (s *stream) prepare(path string) (*destination, error) {
	if k := s.sink.Load(); path == "" || path == standardPath || k != nil && k.isAt(path) {
		return nil, nil
	}
	return openFile(path)
}

// switchTo takes what prepare has returned for path. It does not wait for the old file's last lines.
func (s *stream) switchTo(path string, d *destination, json bool) {
	var next *sink
	switch s.path, s.json = path, json; {
	case d != nil:
		next = newSink(d, s)
	case path == standardPath:
		if s.standardSink == nil {
			s.standardSink = newSink(&destination{Writer: s.standard, regular: isRegular(s.standard)}, s)
		}
		next = s.standardSink
	case path != "":
		next = s.sink.Load()
	}
	if next != nil {
		next.json.Store(json)
	}
	if old := s.sink.Swap(next); old != next && old != s.standardSink {
		s.retire(old)
	}
}

func (s *stream) retire(k *sink) {
	if k != nil {
		s.retiring.Go(func() {
			if !k.close() {
				s.stalled.Store(true)
			}
		})
	}
}

func (s *stream) reopen() error {
	d, err := s.prepare(s.path)
	if err == nil {
		s.switchTo(s.path, d, s.json)
	}
	return err
}

// close reports whether every sink has finished its writing.
func (s *stream) close() bool {
	s.stalled.Store(false)
	s.switchTo("", nil, false)
	s.retire(s.standardSink)
	s.standardSink = nil
	s.retiring.Wait()
	return !s.stalled.Load()
}

// A Feed is one goroutine's way into a log. It shares no lock with any other, and never waits for a write.
type Feed struct {
	stream *stream
	buffer *buffer
	// standard is its buffer in the standard sink, to which the log may return.
	standard *buffer
}

// Add copies the line that format makes for the present destination, which ends in its only newline.
// If there is no room, the line is dropped and counted.
func (f *Feed) Add(format func(json bool) []byte) {
	for {
		k := f.stream.sink.Load()
		if k == nil {
			return
		}
		if f.buffer == nil || f.buffer.sink != k {
			f.attach(k)
		}
		if f.buffer.add(format(k.json.Load())) { // a sink closes only after another has taken its place
			return
		}
	}
}

func (f *Feed) attach(k *sink) {
	if f.standard != nil && f.standard.sink == k {
		f.buffer = f.standard
	} else if f.buffer = k.newBuffer(); k.file == nil {
		f.standard = f.buffer
	}
}

// Write is Add for a slog.Handler, which writes a line at a time under a lock of its own.
func (f *Feed) Write(line []byte) (int, error) {
	f.Add(func(bool) []byte { return line })
	return len(line), nil
}
