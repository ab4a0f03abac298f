package persist

import (
	"errors"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// This file is how a segment gets at its two files. It keeps them open if Options.Descriptors has
// two to give, and otherwise opens one for each use.

const filesPerSegment = 2

func (g *segment) openFiles(flags int) (err error) {
	if g.data, err = g.open(dataSuffix, flags); err != nil {
		return err
	}
	if g.summary, err = g.open(summarySuffix, flags); err != nil {
		return errors.Join(err, g.data.Close())
	}
	g.fd = int(g.data.Fd())
	g.trust.modified = modified(g.fd)
	// A new time of access could make a reader wait for the journal. Only the file's owner may ask for this.
	_, _ = unix.FcntlInt(uintptr(g.fd), unix.F_SETFL, unix.O_NOATIME)
	return nil
}

// keepOrCloseFiles follows openFiles, before anybody else knows of the segment.
func (s *Store) keepOrCloseFiles(g *segment) {
	if budget := s.options.Descriptors; budget != nil && !budget.Take(filesPerSegment) {
		_ = g.closeFiles() // a failed write-back is reported by the next sync
		g.data, g.summary = nil, nil
	}
}

func (s *Store) closeSegment(g *segment) error {
	g.readers.Wait()
	err := g.mapping.unmap()
	if g.data == nil {
		return err
	}
	if budget := s.options.Descriptors; budget != nil {
		defer budget.Give(filesPerSegment)
	}
	return errors.Join(err, g.closeFiles())
}

func (g *segment) closeFiles() error { return errors.Join(g.data.Close(), g.summary.Close()) }

func (g *segment) open(suffix string, flags int) (*os.File, error) {
	return os.OpenFile(filepath.Join(g.dir, fileName(g.serial, suffix)), flags|os.O_RDWR|unix.O_NOFOLLOW, 0o600)
}

func (g *segment) withData(use func(*os.File) error) error { return g.with(g.data, dataSuffix, use) }

func (g *segment) withSummary(use func(*os.File) error) error {
	return g.with(g.summary, summarySuffix, use)
}

func (g *segment) with(kept *os.File, suffix string, use func(*os.File) error) error {
	if kept != nil {
		return use(kept)
	}
	f, err := g.open(suffix, 0)
	if err != nil {
		return err
	}
	return errors.Join(use(f), f.Close())
}

// ReadAt reads the data file. The mapping stands in for one that cannot be opened, because the
// process has no descriptor left or the directory's next owner has unlinked it.
func (g *segment) ReadAt(p []byte, offset int64) (n int, err error) {
	g.beforeRead(offset, len(p))
	opened := false
	err = g.withData(func(f *os.File) (err error) {
		opened = true
		n, err = f.ReadAt(p, offset)
		return err
	})
	if !opened && offset+int64(len(p)) <= int64(len(g.mapping)) && g.mapping.read(p, nil, int(offset)) == nil {
		return len(p), nil
	}
	return n, err
}

// readRecord fills head and then value.
func (g *segment) readRecord(head, value []byte, offset uint32, wait bool) error {
	size := len(head) + len(value)
	g.beforeRead(int64(offset), size)
	switch {
	case wait && size <= maxMapped && int(offset)+size <= len(g.mapping):
		return g.mapping.read(head, value, int(offset))
	case g.data == nil && !wait:
		return ErrWouldBlock
	case g.data == nil:
		_, err := g.ReadAt(head, int64(offset))
		if err == nil {
			_, err = g.ReadAt(value, int64(offset)+int64(len(head)))
		}
		return err
	}
	for {
		var n int
		var err error
		if wait {
			n, err = unix.Preadv(g.fd, [][]byte{head, value}, int64(offset))
		} else {
			n, err = unix.Preadv2(g.fd, [][]byte{head, value}, int64(offset), unix.RWF_NOWAIT)
		}
		if err == nil && n < size {
			return io.EOF
		} else if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
