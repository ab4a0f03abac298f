package cache

import (
	"errors"
	"time"

	"larder/cachecore"
	"larder/internal/rules/policy"
	"larder/internal/store/zone"
)

// maxSpareStaged bounds the buffer that a closed Upload keeps for the next.
const maxSpareStaged = 4 << 10

// ErrOvertaken means that the key has changed since a conditional write looked at it. It looks again.
var ErrOvertaken = errors.New("another write has come in between")

// An Upload writes a value into a cache that keeps. The body goes into parts that nothing refers
// to until Commit publishes the head, in one step: a reader has the old value or the new one, and
// an upload that breaks off changes nothing. Errors are zone.ErrNoRoom, or else the disk's.
type Upload struct {
	search  *Search
	object  Object
	expires int64

	staged  []byte          // a body that may yet prove small enough to be inline
	part    cachecore.Entry // being filled
	filled  int
	started int // parts
	writes  []*zone.Write
	label   []byte
}

// Begin starts a value under the key of s. Its size is negative if it is not known.
func (u *Upload) Begin(s *Search, size, expires int64) error {
	c := s.cache
	if size/2 > c.zone.Largest(s.place) || size > maxWholeParts*c.PartSize() {
		return zone.ErrNoRoom
	}
	u.search, u.expires = s, expires
	u.object = Object{Status: 200, Coding: policy.Unknown, body: c.memory.NewBody(s.Key), partSize: c.PartSize(), inline: true}
	if size > c.inlineLimit() {
		u.spill()
	}
	return nil
}

// Size returns how much has been written.
func (u *Upload) Size() int64 { return u.object.Size }

// Version returns a number that no other value under the key has had.
func (u *Upload) Version() uint64 { return u.object.body.Serial }

func (u *Upload) spill() {
	u.object.inline = false
	u.search.cache.zone.Hold(u.object.body)
}

// Write takes what it can of p. If that is nothing, the task runs again when the disk has caught up.
func (u *Upload) Write(p []byte) (int, error) {
	o := &u.object
	if o.inline && o.Size+int64(len(p)) <= u.search.cache.inlineLimit() {
		u.staged = append(u.staged, p...)
		o.Size += int64(len(p))
		return len(p), nil
	} else if o.inline {
		u.spill()
	}
	for !present(u.part) || u.filled == int(o.partSize) {
		if ready, err := u.nextPart(); !ready {
			return 0, err
		}
	}
	n := copy(u.part.Bytes()[u.filled:], p)
	u.filled += n
	o.Size += int64(n)
	return n, nil
}

func (u *Upload) nextPart() (ready bool, err error) {
	if ready, err = u.commitPart(); !ready {
		return false, err
	}
	if u.started == maxWholeParts {
		return false, zone.ErrNoRoom
	}
	if u.part, err = u.search.cache.memory.ReservePart(u.object.body, u.started, int(u.object.partSize)); err != nil {
		return false, zone.ErrNoRoom
	}
	u.filled, u.staged = copy(u.part.Bytes(), u.staged), u.staged[:0]
	u.started++
	return true, nil
}

func (u *Upload) commitPart() (done bool, err error) {
	s := u.search
	if _, err := u.reap(); err != nil || !present(u.part) {
		return err == nil, err
	}
	if s.cache.zone.Busy(s.place.Disk, s.task) {
		return false, nil
	}
	write, err := s.cache.zone.Commit(u.part, u.filled, u.expires, s.place, s.task)
	u.part.Release()
	if u.part = (cachecore.Entry{}); write != nil {
		u.writes = append(u.writes, write)
	}
	return err == nil, err
}

// reap reports whether every part so far is on the disk, or that one cannot be.
func (u *Upload) reap() (done bool, err error) {
	for ; len(u.writes) > 0; u.writes = u.writes[1:] {
		if !u.writes[0].Done() {
			return false, nil
		} else if err := u.writes[0].Err(); err != nil {
			return false, err
		}
	}
	return true, nil
}

// Ready ends the body, and reports whether Commit may be called. If not, the task runs again when it may.
func (u *Upload) Ready() (bool, error) {
	if done, err := u.commitPart(); !done {
		return false, err
	}
	if done, err := u.reap(); !done {
		return false, err
	}
	return !u.search.cache.zone.Busy(u.search.place.Disk, u.search.task), nil
}

// Commit puts the value in place of any other. If the search leads a flight, it does so only if
// the key has not changed since that began. It may return a write to wait for.
func (u *Upload) Commit(head []byte, freshness policy.Freshness, rule uint32) (*zone.Write, error) {
	s, o := u.search, &u.object
	// A purge spares what is written after it was ordered, so a value dates from now, and not by the loop's clock.
	freshness.SetBorn(time.Now().UnixMilli())
	u.label = appendLabel(u.label[:0], s.Key, s.request.Host, s.request.Path, s.request.Query)
	o.Head, o.Freshness, o.Rule, o.content, o.label = head, freshness, rule, u.staged, u.label
	e, err := s.cache.memory.Reserve(s.Key, o.recordSize())
	if err != nil {
		return nil, zone.ErrNoRoom
	}
	defer e.Release()
	o.encode(e.Bytes())

	var write *zone.Write
	err = s.change(func() (err error) {
		e.Own(o.body, o.parts())
		write, err = s.cache.zone.Commit(e, o.recordSize(), u.expires, s.place, s.task)
		return err
	})
	return write, err
}

// Close frees what has not been committed. The zero Upload may be closed.
func (u *Upload) Close() {
	if u.search == nil {
		return
	}
	u.part.Release()
	if !u.object.inline {
		u.search.cache.zone.Unhold(u.object.body, u.started)
	}
	if cap(u.staged) > maxSpareStaged {
		u.staged = nil
	}
	*u = Upload{staged: u.staged[:0], label: u.label}
}

// Delete removes the value under the key, on the same terms as Upload.Commit.
func (s *Search) Delete() (found bool, write *zone.Write, err error) {
	err = s.change(func() error {
		found, _ = s.cache.zone.Remove(s.Key, nil)
		return nil
	})
	if err == nil && s.cache.zone.WritesThrough(s.place.Disk) {
		write = s.cache.zone.Sync(s.task)
	}
	return found, write, err
}

// change applies a write. A conditional one has led a flight since before it looked, and every
// write cancels the key's flights: so of two that saw the same value, only one gets through.
func (s *Search) change(apply func() error) error {
	hash, stripe := s.cache.locate(s.Key)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	if s.led != nil && !s.led.listed {
		return ErrOvertaken
	}
	stripe.cancel(hash, s.Key)
	return apply()
}
