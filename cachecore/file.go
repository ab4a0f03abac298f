package cachecore

import (
	"encoding/binary"
	"errors"
	"sync"

	"golang.org/x/sys/unix"
)

// This file is how a part comes to lie in a memory file, from which the kernel can send it without a copy.
//
// The kernel goes on reading such pages long after the call that sent them, and tells nobody when it is done.
// So they are written once, and then given up as whole folios: punching a piece out of one would zero it. Each
// part therefore has a slot of the file to itself, which begins and ends where a huge page does.
//
// The part's block stays in the heap as a stand-in. It takes its place in the order of eviction, and pays for
// the slot with its own pages, which go back to the kernel.

const (
	pageSize = 4 << 10
	hugePage = 2 << 20
	// minFilePart is the size from which a part repays the system call that it then takes for itself.
	minFilePart = 64 << 10
	// A part is in its shard twice while it moves, so it may be at most one in moveShare of that.
	moveShare = 16
	// maxFileSize bounds the address space that the file's mapping takes.
	maxFileSize = 1 << 39
	// standInExtra pays for the two pages at a stand-in's ends, the last page of its slot, and a page table.
	standInExtra = 4 * pageSize
)

var errNotMovable = errors.New("cachecore: this entry stays where it is")

// A memoryFile is a sparse file of slots.
type memoryFile struct {
	fd       int
	view     []byte // all of it, read-only
	reserved []byte // the address space that view lies in
	slotSize int

	mu    sync.Mutex // taken after a shard's
	free  []int      // offsets of slots that have been used
	fresh int        // the offset of the first that has not
}

func openMemoryFile(memory, partSize int) (*memoryFile, error) {
	if unix.Getpagesize() != pageSize {
		return nil, errors.ErrUnsupported // a folio could be larger than a slot
	}
	fd, err := unix.MemfdCreate("larder-parts", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	f := &memoryFile{fd: fd, slotSize: (partSize + hugePage - 1) &^ (hugePage - 1)}
	size := min(memory/minFilePart, maxFileSize/f.slotSize) * f.slotSize
	if err = unix.Ftruncate(fd, int64(size)); err == nil {
		err = f.punch(0, f.slotSize) // nothing goes in unless it can come out
	}
	if err == nil {
		f.view, f.reserved, err = mapAligned(fd, size)
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	// Where the kernel makes huge pages unasked, it would fill in the rest of each slot.
	_ = unix.Madvise(f.view, unix.MADV_NOHUGEPAGE)
	return f, nil
}

func (f *memoryFile) close() error { return errors.Join(unmapMemory(f.reserved), unix.Close(f.fd)) }

func (f *memoryFile) punch(from, to int) error {
	return unix.Fallocate(f.fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(from), int64(to-from))
}

// add writes p to a slot, and returns that slot's offset.
func (f *memoryFile) add(p []byte) (at int, err error) {
	f.mu.Lock()
	switch last := len(f.free) - 1; {
	case last >= 0:
		at, f.free = f.free[last], f.free[:last]
	case f.fresh < len(f.view):
		at, f.fresh = f.fresh, f.fresh+f.slotSize
	default:
		err = ErrFull
	}
	f.mu.Unlock()
	if err != nil {
		return 0, err
	}
	if err = f.write(p, at); err != nil {
		f.remove(at)
	}
	return at, err
}

// write leaves p in the largest folios that it can get, which are cheaper to send than single pages. They
// come only as huge pages, of which recent kernels keep large pieces when the rest is cut off.
func (f *memoryFile) write(p []byte, at int) error {
	for done := 0; done < len(p); done += hugePage {
		if _, err := unix.Pwrite(f.fd, p[:1], int64(at+done)); err != nil {
			return err
		}
		huge := f.view[at+done:][:hugePage]
		for _, advice := range [...]int{unix.MADV_HUGEPAGE, unix.MADV_COLLAPSE, unix.MADV_NOHUGEPAGE} {
			_ = unix.Madvise(huge, advice) // single pages will do
		}
	}
	if n, err := unix.Pwrite(f.fd, p, int64(at)); n < len(p) {
		return errors.Join(ErrFull, err)
	}
	end, slotEnd := at+(len(p)+pageSize-1)&^(pageSize-1), at+f.slotSize
	if end == slotEnd {
		return nil
	}
	err := f.punch(end, slotEnd)
	if next, none := unix.Seek(f.fd, int64(end), unix.SEEK_DATA); err == nil && none == nil && int(next) < slotEnd {
		err = ErrFull // the huge page would not split, and takes more than the stand-in gives
	}
	return err
}

func (f *memoryFile) remove(at int) {
	if f.punch(at, at+f.slotSize) == nil { // or else it is never written again
		f.mu.Lock()
		defer f.mu.Unlock()
		f.free = append(f.free, at)
	}
}

// A stand-in has this for its padding, and its value begins with the slot's offset and the part's length.
const (
	standInPadding = 0xff
	standInLength  = recordSize + 16
)

func (r *record) standsIn() bool { return r.padding == standInPadding }

func (r *record) slot() (at, length int) {
	b := r.block()[recordSize:]
	return int(binary.NativeEndian.Uint64(b)), int(binary.NativeEndian.Uint64(b[8:]))
}

func (r *record) standIn(at, length int) {
	b := r.block()[recordSize:]
	binary.NativeEndian.PutUint64(b, uint64(at))
	binary.NativeEndian.PutUint64(b[8:], uint64(length))
	r.padding = standInPadding
	r.releaseRest()
}

func (r *record) releaseRest() { releasePages(r.block()[standInLength:]) }

func (e Entry) bytesInFile() []byte {
	at, length := e.rec.slot()
	return e.shard.store.file.Load().view[at : at+length : at+length]
}

func (s *Store) openFile() (*memoryFile, error) {
	s.opening.Lock()
	defer s.opening.Unlock()
	if f := s.file.Load(); f != nil {
		return f, nil
	}
	f, err := openMemoryFile(len(s.mapping), s.partSize)
	if err == nil {
		_ = unix.Madvise(s.mapping, unix.MADV_NOHUGEPAGE) // likewise for the stand-ins
		s.file.Store(f)
	}
	return f, err
}

// MoveToFile replaces a part by one with the same bytes that [Store.File] finds. Those who have the part pinned
// keep the old one. It can take milliseconds. It fails for a part that is small, or large for the store; in a store
// with a Keeper; and where the kernel lacks what it takes.
func (s *Store) MoveToFile(body Body, number int) error {
	old, found := s.PeekPart(body, number)
	defer old.Release()
	if !found || s.keeper != nil {
		return errNotMovable
	} else if old.rec.standsIn() {
		return nil
	}
	p, sh := old.Bytes(), old.shard
	if len(p) < minFilePart || len(p) > min(s.partSize, int(sh.span())*granule/moveShare) {
		return errNotMovable
	}
	f, err := s.openFile()
	if err != nil {
		return err
	}
	at, err := f.add(p)
	if err != nil {
		return err
	}
	e, err := s.ReservePart(body, number, len(p)+standInExtra)
	if err != nil {
		f.remove(at)
		return err
	}
	defer e.Release()
	e.rec.standIn(at, len(p))
	e.rec.expires.Store(old.Expires())
	sh.mu.Lock()
	defer sh.unlock()
	if !old.Current() {
		return errNotMovable
	}
	sh.publish(e.rec, nil, false)
	return nil
}

// File reports whether p, which is some of a pinned entry's bytes, lies in a file, and where. Whatever takes its
// pages from there while the entry is pinned, as sendfile does, may go on reading them for ever.
func (s *Store) File(p []byte) (fd int, offset int64, ok bool) {
	f := s.file.Load()
	if f == nil {
		return 0, 0, false
	}
	at, ok := offsetIn(f.view, p)
	return f.fd, int64(at), ok
}
