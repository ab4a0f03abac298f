package cache

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/valyala/bytebufferpool"
	"golang.org/x/sys/unix"

	"larder/internal/base/budget"
	"larder/netpoll"
)

// This file keeps a slow reader from holding up a quick one where the bytes pass only once: what
// no longer fits in a fill's window goes to a file without a name, and the slow reader takes it from there.

const (
	// A zone's spills have these bounds together.
	maxSpillBytes = 1 << 30
	maxSpillFiles = 64
	// spillWorkers is how many of their reads and writes may wait for the disk at a time.
	spillWorkers = 4
	spillRead    = 64 << 10
	// laggardWait is how long a quick reader waits for a slow one whose bytes cannot be spilled.
	laggardWait = time.Second
)

var errSpillFull = errors.New("the zone's temporary files are at their limit")

// spillLimits are what the spills of a zone share.
type spillLimits struct {
	bytes, files *budget.Budget
	workers      chan struct{}
	dirs         []string // to try in turn
}

// newSpillLimits takes the zone's directory, if it has one. That is there in a chroot, and a temporary one may not be.
func newSpillLimits(dir string) spillLimits {
	l := spillLimits{budget.New(maxSpillBytes), budget.New(maxSpillFiles), make(chan struct{}, spillWorkers), []string{os.TempDir()}}
	if dir != "" {
		l.dirs = append(l.dirs, dir)
	}
	return l
}

func (l *spillLimits) create() (file *os.File, err error) {
	for _, dir := range l.dirs {
		if file, err = os.CreateTemp(dir, "larder-spill-"); err == nil {
			return file, os.Remove(file.Name())
		}
	}
	return nil, err
}

// run does work on a goroutine. There is at most one for each fill and each reader.
func (l *spillLimits) run(work func()) {
	go func() {
		l.workers <- struct{}{}
		defer func() { <-l.workers }()
		work()
	}()
}

// A spill has the bytes before a fill's window that a reader still needs, each at its offset in the body.
// The fill's lock guards it.
type spill struct {
	file       *os.File // nil until the first write is done
	start, end int64    // what is charged to the budget
	writing    bool
	failure    error // once set, nothing more is spilled
}

// makeRoom is called when the window is full. If a reader wants more and has no need of the window's
// start, that is spilled. The fill is locked.
func (f *Fill) makeRoom(ahead int64) {
	var upTo int64
	for _, c := range f.cursors {
		if c.demand > f.received-ahead {
			upTo = max(upTo, c.floor)
		}
	}
	count := 0
	for count < len(f.window)-1 && f.window[count].end() <= upTo {
		count++
	}
	if count == 0 || f.spill != nil && f.spill.writing {
		return
	}
	if failure := f.startSpill(f.window[:count]); failure != nil {
		f.cutLaggards(failure)
	}
}

func (f *Fill) startSpill(segments []segment) error {
	limits := &f.cache.spills
	if f.spill == nil {
		if !limits.files.Take(1) {
			return errSpillFull
		}
		f.spill = &spill{start: f.base, end: f.base}
	}
	s, end := f.spill, segments[len(segments)-1].end()
	if s.failure != nil {
		return s.failure
	}
	// What every reader has passed is given back, so a stream that never ends needs only the distance between them.
	unneeded, start := s.start, max(s.start, min(f.lowestFloor(), f.base))
	if !limits.bytes.Take(end - start - (s.end - s.start)) {
		return errSpillFull
	}
	s.start, s.end, s.writing = start, end, true
	file, segments := s.file, slices.Clone(segments)
	for _, segment := range segments {
		retain(segment.entry)
	}
	limits.run(func() {
		file, err := limits.write(file, segments, unneeded, start)
		f.mu.Lock()
		defer f.mu.Unlock()
		if s.file, s.writing, s.failure = file, false, err; err == nil {
			f.dropBefore(end)
		}
		f.trim()
		f.task.Wake()
	})
	return nil
}

// write writes and releases segments, and frees the room from unneeded up to start. It makes the file if that is nil.
func (l *spillLimits) write(file *os.File, segments []segment, unneeded, start int64) (_ *os.File, err error) {
	if file == nil {
		file, err = l.create()
	} else if unneeded < start {
		err = os.NewSyscallError("fallocate", unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, unneeded, start-unneeded))
	}
	for _, s := range segments {
		if err == nil {
			_, err = file.WriteAt(s.bytes, s.start)
		}
		s.entry.Release()
	}
	return file, err
}

// cutLaggards ends the readers that hold the window's start, once they have done so for laggardWait. The fill is locked.
func (f *Fill) cutLaggards(cause error) {
	if due := f.heldAt + laggardWait.Milliseconds(); f.loop.UnixMilli() < due {
		f.task.WakeAt(f.loop.Now() + time.Duration(due-f.loop.UnixMilli())*time.Millisecond)
		return
	}
	for _, c := range f.cursors {
		switch {
		case c.task == nil || c.floor >= f.window[0].end():
		case f.object.Joinable:
			c.onePass = false // its own request may yet be taken
		default:
			c.floor, c.err = math.MaxInt64, fmt.Errorf("the client was too far behind the others that share its fetch: %w", cause)
			f.loop.Wake(c.task)
		}
	}
	f.task.WakeAt(f.loop.Now() + time.Millisecond)
}

// endSpill closes the spill of a fill that has no readers left. The fill is locked.
func (f *Fill) endSpill() {
	s, limits := f.spill, &f.cache.spills
	if s == nil || s.writing {
		return
	}
	f.spill = nil
	limits.run(func() {
		s.file.Close()
		limits.bytes.Give(s.end - s.start)
		limits.files.Give(1)
	})
}

// A spillLoad is one read from a spill. Its buffer is the goroutine's until done is set.
type spillLoad struct {
	buffer *bytebufferpool.ByteBuffer
	err    error
	done   atomic.Bool
}

// loadSpill starts to read the bytes from a position before the window. The fill is locked.
func (f *Fill) loadSpill(position int64, task *netpoll.Task) *spillLoad {
	l, file, size := new(spillLoad), f.spill.file, int(min(spillRead, f.base-position))
	f.cache.spills.run(func() {
		l.buffer = bytebufferpool.Get()
		l.buffer.B = slices.Grow(l.buffer.B, size)[:size]
		if _, err := file.ReadAt(l.buffer.B, position); err != nil {
			l.err = fmt.Errorf("cannot read a temporary file: %v", err) //nolint:errorlint // its io.EOF is not the body's end
		}
		l.done.Store(true)
		task.Wake()
	})
	return l
}

// release may be called on a nil load. The buffer of one that is under way is left to the garbage collector.
func (l *spillLoad) release() {
	if l != nil && l.done.Load() {
		bytebufferpool.Put(l.buffer)
	}
}
