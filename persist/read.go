package persist

import (
	"bytes"
	"slices"
	"sync"

	"github.com/valyala/bytebufferpool"
)

const (
	// maxMapped is the largest record that is copied from the mapping. The first touch of a mapped
	// page costs several times as much as to copy it, so larger ones are read with one system call.
	maxMapped = 16 << 10
	// maxCached bounds the time that ReadCached takes from its caller.
	maxCached = 1 << 20
)

// headPool lends room for a record's head and key while it is verified.
var headPool bytebufferpool.Pool

// Read returns the record under key unless it has expired by now, and counts that as a use. The value
// is copied into what room returns, which must be size bytes long, and verified there. An error
// from room is returned as it is.
func (s *Store) Read(key Key, now int64, room func(size int) ([]byte, error)) (Record, error) {
	return s.read(key, now, room, true)
}

// ReadCached is Read for callers that must not wait. It returns [ErrWouldBlock], perhaps after
// calling room, unless the record is in the page cache and at most 1 MiB long.
func (s *Store) ReadCached(key Key, now int64, room func(size int) ([]byte, error)) (Record, error) {
	return s.read(key, now, room, false)
}

func (s *Store) read(key Key, now int64, room func(int) ([]byte, error), wait bool) (Record, error) {
	e, g, readers := s.locate(key.ID())
	if g == nil {
		return Record{}, ErrNotFound
	}
	defer readers.Done()
	length := headSize + len(key.Name)
	if int(e.size) < length {
		return Record{}, ErrNotFound
	} else if !wait && e.size > maxCached {
		return Record{}, ErrWouldBlock
	}
	value, err := room(int(e.size) - length)
	if err != nil {
		return Record{}, err
	}
	buf := headPool.Get()
	defer headPool.Put(buf)
	buf.B = slices.Grow(buf.B, length)[:length]
	head := buf.B
	if err = g.readRecord(head, value, e.offset, wait); err != nil && !wait {
		return Record{}, ErrWouldBlock
	}
	if err = g.verify(err, head, value, e.offset); err != nil {
		return Record{}, s.damaged(e.id, g, e.slot(), key, err)
	}
	if keyLength(head) != len(key.Name) {
		return Record{}, ErrNotFound
	}
	r := parseRecord(head)
	if r.Key.Space != key.Space || !bytes.Equal(r.Key.Name, key.Name) {
		return Record{}, ErrNotFound
	}
	if r.Expires <= now {
		if !s.options.Keep {
			s.discard(e.id, g, e.slot(), &s.stats.Expired)
		}
		return Record{}, ErrNotFound
	}
	if !s.options.Keep { // which lends nothing
		g.trust.add(e.slot(), e.size)
	}
	s.mu.Lock()
	s.stats.Reads++
	s.mu.Unlock()
	r.Key, r.Value = key, value
	return r, nil
}

// locate returns a copy of the entry for id, and its segment with the caller among the readers.
func (s *Store) locate(id ID) (entry, *segment, *sync.WaitGroup) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.index.find(id)
	if e == nil {
		return entry{}, nil, nil
	}
	e.place |= flagUsed
	g := s.handles[e.handle()]
	return *e, g, g.enter()
}
