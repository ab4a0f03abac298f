package persist

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// This file tells a kept record that the disk has lost from a disk that is away for a while. Both answer a read with
// an error, and to take the second for the first would cost every record.

// rereads is how often a record is read again before it is given up.
const rereads = 2

// isMediumError reports whether a read has failed at the disk or its file system's checksum, and not for want of something.
func isMediumError(err error) bool {
	return errors.Is(err, unix.EIO) || errors.Is(err, unix.ENODATA) || errors.Is(err, unix.EBADMSG) || errors.Is(err, unix.EUCLEAN)
}

// reread follows a read that has failed for cause. It reports whether the record fails every time, while the disk
// answers for another file before and after.
func (c *Cursor) reread(g *segment, e entry, f *Filter, cause error) (r Record, lost bool, _ error) {
	for try := 0; isMediumError(cause) && g.diskAnswers(); try++ {
		if try == rereads {
			return r, true, cause
		}
		r, cause = c.readAt(g, e, f.Space)
	}
	return r, false, cause
}

// diskAnswers reads from the summary, past the page cache where the file system allows that.
func (g *segment) diskAnswers() bool {
	f, err := g.open(summarySuffix, unix.O_DIRECT)
	if errors.Is(err, unix.EINVAL) {
		f, err = g.open(summarySuffix, 0)
	}
	if err != nil {
		return false
	}
	defer f.Close()
	page, err := unix.Mmap(-1, 0, os.Getpagesize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE) // for its alignment
	if err != nil {
		return false
	}
	n, err := unix.Pread(int(f.Fd()), page, 0)
	return errors.Join(err, unix.Munmap(page)) == nil && n > 0
}
