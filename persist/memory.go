package persist

import (
	"os"
	"runtime/debug"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// This file holds all of the package's unsafe code and mappings.

// A chunk is the step by which the index grows. It holds no Go pointer, and lives until the index is freed.
type chunk struct {
	entries [chunkEntries]entry
	buckets [chunkEntries]link
	marks   [chunkEntries]Marks // untouched, and so taking no memory, until one of the entries has some
}

const (
	chunkSize = int(unsafe.Offsetof(chunk{}.marks))
	marksSize = int(unsafe.Sizeof(chunk{}.marks))
)

func mapChunk() (*chunk, error) {
	p, err := unix.MmapPtr(-1, 0, nil, unsafe.Sizeof(chunk{}), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err == nil {
		// Only advice: it saves page faults under the index's lock, and huge pages would fill in the marks.
		b := unsafe.Slice((*byte)(p), chunkSize+marksSize)
		_ = unix.Madvise(b, unix.MADV_NOHUGEPAGE)
		_ = unix.Madvise(b[:chunkSize], unix.MADV_POPULATE_WRITE)
	}
	return (*chunk)(p), err
}

func (c *chunk) unmap() error { return unix.MunmapPtr(unsafe.Pointer(c), unsafe.Sizeof(*c)) }

var errFault = os.NewSyscallError("read a mapped page", unix.EIO)

// A mapping shows a data file, and may reach beyond its end. It is only ever read.
type mapping []byte

// mapFile returns nil if the file cannot be mapped: reads then do without.
func mapFile(f *os.File, size int64) mapping {
	m, err := unix.Mmap(int(f.Fd()), 0, int(size), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return nil
	}
	// Only advice: without it one small record may bring in megabytes of its neighbours.
	_ = unix.Madvise(m, unix.MADV_RANDOM)
	return m
}

func (m mapping) unmap() error {
	if m == nil {
		return nil
	}
	return unix.Munmap(m)
}

// read fills front and then rest from offset on. A truncated or unreadable file is an error, not a SIGBUS.
func (m mapping) read(front, rest []byte, offset int) (err error) {
	// A goroutine that waits in a page fault keeps its processor and holds up the garbage collector,
	// and with it every other goroutine. One that waits in a system call does neither.
	// If the call fails, so does the copy.
	_ = unix.Madvise(m[offset&^(os.Getpagesize()-1):offset+len(front)+len(rest)], unix.MADV_POPULATE_READ)
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = errFault
		}
	}()
	copy(rest, m[offset+copy(front, m[offset:]):])
	return nil
}

// allCached is resident at the cost of a look at each folio, not each page. It says no where the kernel
// lacks the call or the file system is an overlay. It says yes for pages that are still being read, but
// the store ends its trust in a segment before it begins such a read.
func allCached(fd int, offset int64, count int) bool {
	page := int64(os.Getpagesize())
	var stat unix.Cachestat_t
	span := unix.CachestatRange{Off: uint64(offset), Len: uint64(count)}
	_, _, errno := unix.RawSyscall6(unix.SYS_CACHESTAT, uintptr(fd), uintptr(unsafe.Pointer(&span)), uintptr(unsafe.Pointer(&stat)), 0, 0, 0)
	return errno == 0 && int64(stat.Cache) == (offset+int64(count)-1)/page-offset/page+1
}

// resident reports whether so many bytes from offset on can be read without waiting for the device.
func (m mapping) resident(offset, count int) bool {
	var states [256]byte
	page, end := os.Getpagesize(), offset+count
	if end > len(m) {
		return false
	}
	for at := offset &^ (page - 1); at < end; at += len(states) * page {
		length := min(end-at, len(states)*page)
		_, _, errno := unix.RawSyscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&m[at])), uintptr(length), uintptr(unsafe.Pointer(&states)))
		if errno != 0 || slices.ContainsFunc(states[:(length+page-1)/page], func(state byte) bool { return state&1 == 0 }) {
			return false
		}
	}
	return true
}
