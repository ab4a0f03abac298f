package persist

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	// A full store has about so many segments, within the bounds on their size.
	segmentsPerStore = 64
	minSegmentSize   = 64 << 10
	maxSegmentSize   = 2 << 30
)

// Open locks the directory and returns at once. The index is loaded in the background, newest
// records first; what is written or forgotten meanwhile wins over what is loaded.
func Open(o Options) (*Store, error) {
	s, err := open(o)
	if err != nil {
		return nil, fmt.Errorf("persist: %s: %w", o.Dir, err)
	}
	s.startLoad()
	return s, nil
}

func open(o Options) (*Store, error) {
	if o.Limit < MinLimit {
		return nil, fmt.Errorf("a limit of %d bytes is too small: give at least %d", o.Limit, MinLimit)
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	o.Log = o.Log.With("dir", o.Dir)
	lock, err := lockDir(o.Dir)
	if err != nil {
		return nil, err
	}
	found, err := survey(o.Dir, o.Keep)
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	s := &Store{
		options: o, lock: lock, index: newIndex(), loaded: make(chan struct{}), held: map[ID]int64{},
		segmentSize: min(max(o.Limit/segmentsPerStore, minSegmentSize), maxSegmentSize),
	}
	for i, f := range found {
		if err := s.adopt(f, len(found)-i < maxSegments || o.Keep); err != nil {
			return nil, errors.Join(err, s.closeFiles())
		}
	}
	if o.Keep {
		if err := s.prepareKept(); err != nil {
			return nil, errors.Join(err, s.closeFiles())
		}
	}
	return s, nil
}

// lockDir locks the directory itself, which works on a full or read-only disk too.
func lockDir(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err = unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		err = ErrLocked
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// A finding is a segment of an earlier run, or half of one.
type finding struct {
	serial                uint64
	dataSize, summarySize int64
}

// survey lists the segments in dir, oldest first, and changes nothing.
func survey(dir string, keep bool) ([]finding, error) {
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var found []finding
	for _, file := range files {
		serial, ours := parseFileName(file.Name())
		if !ours || !file.Type().IsRegular() {
			continue
		}
		info, err := file.Info()
		if err != nil {
			return nil, err
		}
		if err := checkHeader(filepath.Join(dir, file.Name()), keep); err != nil {
			return nil, err
		}
		if len(found) == 0 || found[len(found)-1].serial != serial {
			found = append(found, finding{serial: serial})
		}
		if f := &found[len(found)-1]; filepath.Ext(file.Name()) == dataSuffix {
			f.dataSize = info.Size()
		} else {
			f.summarySize = info.Size()
		}
	}
	return found, nil
}

// checkHeader passes a file whose header is damaged. It may still be of use: slots and records verify themselves.
// One that this process may not read could hold anything, and must not be taken for a leftover.
func checkHeader(path string, keep bool) error {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrPermission) || outOfResources(err) {
		return err
	} else if err != nil {
		return nil //nolint:nilerr // adopt deals with it
	}
	defer f.Close()
	header := make([]byte, fileHeaderSize)
	_, _ = io.ReadFull(f, header) // a short one fails its checksum
	switch v, kept := fileVersion(header), header[12]&headerKeep != 0; {
	case v > version:
		return fmt.Errorf("%s has version %d, not %d: %w", filepath.Base(path), v, version, ErrNewerFormat)
	case v != 0 && kept && !keep:
		return errHoldsKept
	case v != 0 && !kept && keep:
		return errHoldsCache
	}
	return nil
}

// outOfResources reports whether an error is about the process, and says nothing of the file.
func outOfResources(err error) bool {
	return errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE) || errors.Is(err, unix.ENOMEM)
}

// adopt takes over a segment. One that cannot be written to is not used, since removals from it could
// not be recorded, in this run or perhaps in the one before.
func (s *Store) adopt(f finding, wanted bool) error {
	s.serial = f.serial
	s.size.Add(f.dataSize + f.summarySize)
	if wanted && len(s.segments) < maxSegments {
		g, err := openSegment(s.options.Dir, f.serial, 0)
		if err == nil {
			g.dataSize, g.summarySize, g.unpunched = f.dataSize, f.summarySize, f.dataSize
			g.unsyncedData, g.unsyncedSummary, g.unsyncedErasure, s.unsynced = true, true, true, true // the run before may have been killed
			g.mapping = mapFile(g.data, min(f.dataSize, math.MaxUint32))
			g.lent = !s.options.Keep // sockets outlive their process
			s.addSegment(g)
			return nil
		}
		if outOfResources(err) {
			return err
		} else if !errors.Is(err, fs.ErrNotExist) {
			s.fail(err)
		}
	}
	s.leftovers = append(s.leftovers, leftover{f.serial, f.dataSize + f.summarySize})
	return nil
}

// addSegment makes g the newest segment. There must be a free handle.
func (s *Store) addSegment(g *segment) {
	s.keepOrCloseFiles(g)
	s.segments = append(s.segments, g)
	s.mu.Lock()
	defer s.mu.Unlock()
	g.handle = uint32(slices.Index(s.handles[1:], nil) + 1)
	s.handles[g.handle] = g
	s.stats.Segments++
}

// Close records what has been forgotten and unlocks the directory. If there have been changes during a
// load that is still under way, it lets that finish. After it, nothing is found and writes fail.
func (s *Store) Close() error {
	s.mu.Lock()
	again := s.closed
	s.closed = true
	s.mu.Unlock()
	if again {
		return os.ErrClosed
	}
	<-s.loaded
	s.filtering.Wait()
	s.writing.Lock()
	defer s.writing.Unlock()
	err := s.settleForGood()
	s.mu.Lock()
	index := s.index
	s.index, s.load, s.toErase = newIndex(), nil, false
	s.mu.Unlock()
	return errors.Join(err, s.closeFiles(), index.release())
}

// settleForGood is the last settle, for which a disk that has failed gets one more try.
func (s *Store) settleForGood() error {
	if s.yielded || s.options.Keep && s.loading() {
		return nil // nothing has been changed
	}
	s.resume()
	s.seal(s.active) // which leaves no checkpoint, and so files that every release can read
	err := s.settle()
	if err != nil && !s.options.Keep {
		err = fmt.Errorf("persist: %s: removals may not have been recorded: empty the directory before it is used again: %w",
			s.options.Dir, err)
	}
	return err
}

func (s *Store) closeFiles() (err error) {
	for _, g := range s.segments {
		err = errors.Join(err, s.closeSegment(g))
	}
	s.spare.close()
	s.segments, s.active, s.survivor, s.leftovers = nil, nil, nil, nil
	return errors.Join(err, s.lock.Close())
}
