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
	// maxOwed bounds the bytes of the keys that a scan has yet to catch up with.
	maxOwed      = 16 << 20
	owedOverhead = 48
	// A scan gives up its processor after so long.
	scanSlice = 200 * time.Microsecond
)

var errOutrun = errors.New("zone: entries changed faster than the scan could follow")

// A scan goes through memory and then the disk. Each tier by itself meets all that stays in it. What
// is written or promoted meanwhile could slip between the two, so the scan is owed its key, and looks it up.
type scan struct {
	zone    *Zone
	ctx     context.Context
	visit   func(key, value []byte)
	now     int64
	wanted  []persist.Marks // the signatures of its tags
	bell    waker.Waker
	yielded time.Time
	failure error

	// Guarded by disk.mu.
	cursor    *persist.Cursor
	owed      map[string]struct{}
	owedBytes int
	outrun    bool
	visiting  []byte // what visit does to this key is not owed
}

// Scan calls visit for each unexpired keyed entry in memory, the write queue or on disk, once the
// index has been loaded; with tags, for those that have one of them, and a few others. A key that is in
// the zone throughout is never missed. It is visited once, or perhaps again if others change it meanwhile.
// visit runs with no lock held and may call the zone; its slices last for the call. Visiting is not
// a use. An error means that some may have been missed.
func (z *Zone) Scan(ctx context.Context, tags []uint64, visit func(key, value []byte)) error {
	s := &scan{zone: z, ctx: ctx, visit: visit, bell: waker.New(), yielded: time.Now()}
	if z.tagger == nil {
		tags = nil
	}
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
	s.end()
	return errors.Join(s.failure, ctx.Err())
}

func (s *scan) wait(done func() bool) bool { return s.bell.Until(s.ctx, done) }

// begin lets what is queued get to the disk first, and is owed what comes later.
func (s *scan) begin() bool {
	d := s.zone.disk
	if d.store.Stats().Loading {
		s.failure = errNotReady
		return false
	}
	var queued *Write
	d.mu.Lock()
	s.owed, d.scans = map[string]struct{}{}, append(d.scans, s)
	if d.queue.count > 0 {
		queued = d.requestRound(s.bell)
	}
	d.mu.Unlock()
	if queued != nil && !s.wait(queued.Done) {
		return false
	}
	if queued != nil && d.keeper != nil {
		s.failure = queued.Err() // it is still in the queue
	}
	cursor := d.store.Cursor()
	d.mu.Lock()
	defer d.mu.Unlock()
	s.cursor = cursor
	return true
}

func (s *scan) end() {
	d := s.zone.disk
	d.mu.Lock()
	d.scans = slices.DeleteFunc(d.scans, func(other *scan) bool { return other == s })
	d.mu.Unlock()
	if s.cursor != nil && s.catchUp() && s.outrun {
		s.failure = errOutrun
	}
}

// breathe reports whether to go on.
func (s *scan) breathe() bool {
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
			// One that has been claimed has been visited, or is owed.
			if s.cursor == nil || s.cursor.Claim(name{key: e.Key()}.id()) {
				s.show(e.Key(), e.Bytes())
			}
		}
		return s.catchUp()
	})
}

func (s *scan) scanDisk() {
	filter := persist.Filter{Marks: s.wanted, Space: func(space uint8) bool { return space == spaceKeyed }}
	visit := func(r persist.Record) {
		if r.Expires > s.now && !s.zone.disk.removing(r.Key.ID()) {
			s.show(r.Key.Name, r.Value)
		}
	}
	for s.catchUp() {
		if err := s.cursor.Next(filter, visit); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			s.failure = err
		}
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
	s.breathe()
}

func (s *scan) setVisiting(key []byte) {
	if d := s.zone.disk; d != nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		s.visiting = key
	}
}

// catchUp visits what the scan is owed, and reports whether to go on.
func (s *scan) catchUp() bool {
	if d := s.zone.disk; d != nil {
		var owed map[string]struct{}
		d.mu.Lock()
		if len(s.owed) > 0 {
			owed, s.owed, s.owedBytes = s.owed, map[string]struct{}{}, 0
		}
		d.mu.Unlock()
		for key := range owed {
			if s.breathe() {
				s.lookUp(name{key: []byte(key)})
			}
		}
	}
	return s.breathe()
}

func (s *scan) lookUp(n name) {
	d := s.zone.disk
	s.cursor.Claim(n.id())
	e, found := s.zone.memory.Peek(n.key, s.now)
	if !found {
		l := d.load(n, want{now: s.now, thorough: true}, s.bell)
		if l == nil {
			return
		}
		defer l.Cancel()
		s.wait(func() (done bool) {
			e, found, done = l.Result()
			return done
		})
		if l.Err() != nil {
			s.failure = l.Err()
		}
	}
	defer e.Release()
	if found && (len(s.wanted) == 0 || s.matches(d.signatureOf(e))) {
		s.show(n.key, e.Bytes())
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

// owe tells the scans under way of a key that has been written. The caller holds mu.
func (d *disk) owe(key []byte) {
	for _, s := range d.scans {
		s.owe(key)
	}
}

// owePromoted is owe for a key that is now in memory too, and so might not be on the disk for long.
func (d *disk) owePromoted(id persist.ID, key []byte) {
	for _, s := range d.scans {
		if s.cursor != nil && s.cursor.Claim(id) {
			s.owe(key)
		}
	}
}

func (s *scan) owe(key []byte) {
	if _, owed := s.owed[string(key)]; owed || len(key) == 0 || bytes.Equal(key, s.visiting) {
		return
	}
	if s.owedBytes += len(key) + owedOverhead; s.owedBytes > maxOwed {
		s.outrun = true
		return
	}
	s.owed[string(key)] = struct{}{}
}
