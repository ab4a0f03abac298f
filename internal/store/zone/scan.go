package zone

import (
	"bytes"
	"context"
	"errors"
	"io"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"larder/cachecore"
	"larder/internal/base/waker"
	"larder/persist"
)

const (
	// maxChangedBytes bounds the bytes of the keys that a scan has yet to catch up with.
	maxChangedBytes = 16 << 20
	changedOverhead = 48
	// A scan gives up its processor after so long.
	scanSlice = 200 * time.Microsecond
)

var errScanOverflow = errors.New("zone: entries changed faster than the scan could follow")

// A scan goes through memory and then the disk. Each tier by itself meets all that stays in it. What
// is written or promoted meanwhile could slip between the two, so the scan is told its key, and looks it up.
type scan struct {
	zone    *Zone
	ctx     context.Context
	visit   func(key, value []byte)
	now     int64
	tags    []uint64
	wanted  []persist.Marks // the signatures of its tags
	waker   waker.Waker
	yielded time.Time
	lost    int // values that it has removed unread
	failure error

	// Guarded by disk.mu.
	cursor       *persist.Cursor
	changed      map[string]struct{}
	changedBytes int
	overflowed   bool
	visiting     []byte // what visit does to this key is not noted
}

// Scan calls visit for each unexpired keyed entry in memory, the write queue or on disk, once the
// index has been loaded; with tags, for those that have one of them, and a few others. A key that is in
// the zone throughout is never missed. It is visited once, or perhaps again if others change it meanwhile.
// visit runs with no lock held and may call the zone; its slices last for the call. Visiting is not
// a use. An error means that some may have been missed. A value that the disk has lost is removed.
func (z *Zone) Scan(ctx context.Context, tags []uint64, visit func(key, value []byte)) error {
	s := &scan{zone: z, ctx: ctx, visit: visit, waker: waker.New(), yielded: time.Now()}
	if z.tagger == nil {
		tags = nil
	}
	s.tags = tags
	for _, tag := range tags {
		s.wanted = append(s.wanted, signature(tag))
	}
	if z.disk == nil {
		s.scanMemory(tags)
		return ctx.Err()
	}
	if z.AwaitReady(ctx) && s.begin() {
		s.scanMemory(tags)
		s.scanDisk()
	}
	if s.end(); s.lost > 0 {
		z.options.Log.Error("a purge has deleted values that are damaged or cannot be read, since it might cover them", "count", s.lost)
	}
	return errors.Join(s.failure, ctx.Err())
}

func (s *scan) wait(done func() bool) bool { return s.waker.Until(s.ctx, done) }

// begin lets what is queued get to the disk first, and notes the keys that change later.
func (s *scan) begin() bool {
	d := s.zone.disk
	if d.store.Stats().Loading {
		s.failure = errNotReady
		return false
	}
	var queued *Write
	d.mu.Lock()
	s.changed, d.scans = map[string]struct{}{}, append(d.scans, s)
	if d.queue.count > 0 {
		queued = d.requestRound(s.waker)
	}
	d.mu.Unlock()
	if queued != nil && !s.wait(queued.Done) {
		return false
	}
	cursor := d.store.Cursor()
	d.mu.Lock()
	defer d.mu.Unlock()
	s.cursor = cursor
	for _, it := range d.queue.pending {
		if it.retry && !it.isRemoval() { // the disk may have refused it
			s.noteChanged(it.entry.Key())
		}
	}
	return true
}

func (s *scan) end() {
	d := s.zone.disk
	d.mu.Lock()
	d.scans = slices.DeleteFunc(d.scans, func(other *scan) bool { return other == s })
	d.mu.Unlock()
	if s.cursor != nil && s.catchUp() && s.overflowed {
		s.failure = errScanOverflow
	}
}

// shareCPU lets others run once the scan has had its slice, and reports whether to go on.
func (s *scan) shareCPU() bool {
	if time.Since(s.yielded) >= scanSlice {
		// A loop that the kernel has woken needs the core before it can ask the runtime for the processor.
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
		runtime.Gosched()
		s.yielded = time.Now()
	}
	return s.ctx.Err() == nil
}

func (s *scan) scanMemory(tags []uint64) {
	s.now = time.Now().UnixMilli()
	s.zone.memory.Scan(s.now, tags, func(batch []cachecore.Entry) bool {
		for _, e := range batch {
			// One that has been claimed has been visited, or is among the changed.
			if s.cursor == nil || s.cursor.Claim(name{key: e.Key()}.id()) {
				s.show(e.Key(), e.Bytes())
			}
		}
		return s.catchUp()
	})
}

func (s *scan) scanDisk() {
	filter := s.filter()
	for s.catchUp() {
		if err := s.cursor.Next(filter, s.showRecord); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			s.failure = err
		}
	}
}

func (s *scan) filter() persist.Filter {
	return persist.Filter{
		Marks: s.wanted, Tags: s.tags, Space: func(space uint8) bool { return space == spaceKeyed },
		Unreadable: true, Lost: func(id persist.ID) {
			if s.zone.disk.removeLost(id) { // it might be covered
				s.lost++
			}
		},
	}
}

func (s *scan) showRecord(r persist.Record) {
	if r.Expires > s.now && !s.zone.disk.removing(r.Key.ID()) {
		s.show(r.Key.Name, r.Value)
	}
}

func (s *scan) matches(marks persist.Marks) bool {
	for _, wanted := range s.wanted {
		if marks&wanted == wanted {
			return true
		}
	}
	return false
}

func (s *scan) show(key, value []byte) {
	s.setVisiting(key)
	defer s.setVisiting(nil)
	s.visit(key, value)
	s.shareCPU()
}

func (s *scan) setVisiting(key []byte) {
	if d := s.zone.disk; d != nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		s.visiting = key
	}
}

// catchUp visits the keys that have changed, and reports whether to go on.
func (s *scan) catchUp() bool {
	if d := s.zone.disk; d != nil {
		var changed map[string]struct{}
		d.mu.Lock()
		if len(s.changed) > 0 {
			changed, s.changed, s.changedBytes = s.changed, map[string]struct{}{}, 0
		}
		d.mu.Unlock()
		for key := range changed {
			if s.shareCPU() {
				s.lookUp(name{key: []byte(key)})
			}
		}
	}
	return s.shareCPU()
}

func (s *scan) lookUp(n name) {
	s.cursor.Claim(n.id())
	err := s.zone.Inspect(n.key, s.now, func(value []byte) {
		if len(s.wanted) == 0 || s.matches(signature(s.zone.tagger(value, nil)...)) {
			s.show(n.key, value)
		}
	})
	if err != nil {
		err = s.zone.disk.store.Visit(n.id(), s.filter(), s.showRecord)
	}
	if err != nil {
		s.failure = err
	}
}

func (d *disk) signatureOf(e cachecore.Entry) persist.Marks {
	tags := d.tagsOf(e, len(e.Bytes()))
	defer tags.release()
	return signature(tags.list()...)
}

// removing reports whether the removal of id is in the queue.
func (d *disk) removing(id persist.ID) bool {
	if d.keeper == nil {
		return false
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	it := d.queue.pending[id]
	return it != nil && it.isRemoval()
}

// noteChanged tells the scans under way of a key that has been written. The caller holds mu.
func (d *disk) noteChanged(key []byte) {
	for _, s := range d.scans {
		s.noteChanged(key)
	}
}

// notePromoted is noteChanged for a key that is now in memory too, and so might not be on the disk for long.
func (d *disk) notePromoted(id persist.ID, key []byte) {
	for _, s := range d.scans {
		if s.cursor != nil && s.cursor.Claim(id) {
			s.noteChanged(key)
		}
	}
}

func (s *scan) noteChanged(key []byte) {
	if _, noted := s.changed[string(key)]; noted || len(key) == 0 || bytes.Equal(key, s.visiting) {
		return
	}
	if s.changedBytes += len(key) + changedOverhead; s.changedBytes > maxChangedBytes {
		s.overflowed = true
		return
	}
	s.changed[string(key)] = struct{}{}
}
