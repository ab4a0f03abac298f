package cache

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"larder/internal/msg"
	"larder/internal/store/zone"
	"larder/netpoll"
)

// maxIdle is how long a fill may have waited for slow readers and still be joined by another.
const maxIdle = 10 * time.Second

var (
	// ErrChanged ends a fetch of parts whose origin has another version by now, or none. The object is dropped.
	ErrChanged = errors.New("the object has changed at the origin")

	errAbandoned = errors.New("every reader has left")
	errPanic     = errors.New("the fill has failed")
	errLength    = errors.New("the body does not have the length that was announced")
)

// A Source is the stream that a fill stores.
type Source interface {
	msg.Body
	Close()
}

// A directSource can put its next bytes straight into a part. If it returns 0, Peek is asked.
type directSource interface{ ReadInto(p []byte) int }

// A Fill copies a body, or a run of its parts, from a source into the zone. It is a task of its
// own on its fetch's loop, and so outlives any one client. Readers on any loop take the bytes
// from its window as they arrive, and set its pace.
type Fill struct {
	slot
	loop   *netpoll.Loop
	task   *netpoll.Task
	source Source
	unattended

	first        bool // it brings the head too, and is not a later fetch of parts
	staging      bool // all so far is in one heap segment, in the hope that it will fit beside the head
	published    bool
	begun        bool // the source has yielded something
	drained      bool // the source has ended well
	passOnly     bool // an object that must be whole has lost a part, and is only passed on
	waited       bool // it has paused for its readers, of which the origin may have tired
	received     int64
	write        *zone.Write   // the last one, which the response waits for under disk = "on"
	sharedWriter *sharedWriter // once it has shared a part
	etagAt       int           // where a made-up ETag stands in the head

	mu          sync.Mutex
	object      Object // its entry stays pinned while the flight lasts
	end         int64
	window      []segment
	base        int64 // where the window starts
	visible     int64
	err         error  // io.EOF once all has arrived
	reserved    cursor // stands for the flight's waiters, who have no readers yet
	spill       *spill
	pausedAt    int64 // since when it waits for its readers, in Unix milliseconds; 0 if it does not
	heldAt      int64 // likewise, since when a slow one holds up another
	cursors     []*cursor
	paused      bool
	abandoned   bool // it has given up for want of readers, and is ending
	wanted      bool // a reader has left with all it came for, so the fetch was no mistake
	provisional bool // nobody has seen the made-up ETag, which may still give way to one from the content
}

func newFill(loop *netpoll.Loop, object Object, start, end int64) *Fill {
	f := &Fill{loop: loop, object: object, received: start, base: start, visible: start, end: end}
	f.task = loop.NewTask(f)
	return f
}

// open lets others stream from the fill. The stripe is locked.
func (f *Fill) open() {
	if f.flight.fill = f; f.object.Joinable && !f.flight.open && f.flight.listed {
		// Even where requests do not wait for one another's heads, they share parts.
		f.flight.stripe.unlist(f.flight)
		f.flight.open = true
		f.flight.stripe.list(f.flight)
	}
	if len(f.flight.waiters) > 0 {
		f.reserve()
	}
	f.flight.notify(f.loop)
}

// reserve keeps the window where it is for the flight's waiters. The stripe is locked.
func (f *Fill) reserve() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reserved = cursor{floor: f.base, demand: f.base, onePass: true}
	f.add(&f.reserved)
}

// idle reports whether the fill has waited so long for its readers that the origin may have given up on it.
func (f *Fill) idle(now int64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.pausedAt != 0 && now-f.pausedAt > maxIdle.Milliseconds()
}

// carries reports whether the fill is a whole response, not yet to be found in the zone, that is the request's variant.
func (f *Fill) carries(s *Search) bool {
	if !f.first || f.published {
		return false
	}
	variant, _ := s.digest(nil, f.vary)
	return variant == f.variant
}

// snapshot returns the object as far as it is known. The stripe is locked, and the flight listed.
func (f *Fill) snapshot() Object {
	f.mu.Lock()
	defer f.mu.Unlock()
	o := f.object.Share()
	o.fill = f
	return o
}

// Task returns the task that the source must wake.
func (f *Fill) Task() *netpoll.Task { return f.task }

// Start gives the fill its source, which it will close.
func (f *Fill) Start(source Source) {
	f.source = source
	f.loop.Wake(f.task)
}

// RunToEnd tells a fetch of parts that its source goes on to the end of the body.
func (f *Fill) RunToEnd() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.end = f.object.Size
}

// Run implements netpoll.Handler.
func (f *Fill) Run() {
	if !f.drained {
		if err := f.copy(); err != nil {
			f.finish(err)
		} else if f.givesUpWaiting() {
			f.finish(errAbandoned)
		} else {
			f.show(f.received, nil)
		}
	}
	if f.drained && (f.write == nil || f.write.Done()) {
		f.close(io.EOF)
	}
}

// Abort implements netpoll.Handler.
func (f *Fill) Abort() {
	defer f.close(errPanic)
	f.closeSource()
}

// copy returns nil when it must wait, and io.EOF at the end.
func (f *Fill) copy() error {
	if f.givesUp(false) {
		return errAbandoned
	}
	direct, _ := f.source.(directSource)
	for f.received != f.end {
		// Where more is sure to come, the room can be made first.
		if direct != nil && f.end >= 0 && !f.staging && f.begun {
			room, err := f.room(0)
			if len(room) == 0 {
				return err
			}
			if n := direct.ReadInto(room); n > 0 {
				f.took(n, len(room))
				continue
			}
		}
		p, err := f.source.Peek()
		if len(p) == 0 {
			if errors.Is(err, io.EOF) && f.end >= 0 {
				return errLength
			}
			return err
		}
		room, err := f.room(len(p))
		if len(room) == 0 {
			return err
		}
		n := copy(room, p)
		f.source.Discard(n)
		f.took(n, len(room))
	}
	return io.EOF
}

// took counts n bytes that have been put into a room of that size, and stores the part that they complete.
func (f *Fill) took(n, room int) {
	f.begun = true
	if f.received += int64(n); n == room && !f.staging {
		f.storePart()
	}
}

func (f *Fill) closeSource() {
	if source := f.source; source != nil {
		f.source = nil
		source.Close()
	}
}

// finish stores the object before its last byte is shown, so that a client which has the whole
// response and asks again gets a hit.
func (f *Fill) finish(err error) {
	f.closeSource()
	if !errors.Is(err, io.EOF) {
		if f.waited && f.object.Joinable && !errors.Is(err, ErrChanged) {
			err = errAbandoned // nothing speaks against the object, and its readers fetch the rest
		}
		f.discard(err)
		f.close(err)
		return
	}
	if f.end < 0 && !f.staging && f.received%f.object.partSize != 0 {
		f.storePart()
	}
	if f.first && !f.published && !f.passOnly {
		f.publish()
	}
	f.drained = true
}

// publish stores the head of an object that is of use only when whole. From then on it is found in the zone.
func (f *Fill) publish() {
	f.flight.stripe.mu.Lock()
	defer f.flight.stripe.mu.Unlock()
	o := f.complete()
	if f.published, f.write = f.put(&o, writeWaker(f.terms.Place, f.task)); f.published {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.object.entry = o.entry
		f.flight.stripe.unlist(f.flight)
	}
}

// complete returns the object with what is known only at its end.
func (f *Fill) complete() Object {
	f.mu.Lock()
	defer f.mu.Unlock()
	o := &f.object
	if o.Size = max(o.Size, f.received); f.staging {
		if o.inline = true; len(f.window) > 0 {
			o.content = f.window[0].bytes[:f.received]
		}
		if f.provisional {
			o.Head = slices.Clone(o.Head) // other readers share the old one
			copy(o.Head[f.etagAt:], fmt.Sprintf("%016x", xxhash.Sum64(o.content)))
		}
	}
	f.provisional = false
	return *o
}

// makeETag names the version. A body that is small and prompt is named for its content in the
// end, so that the tag is the same after a new fetch and on other nodes.
func (f *Fill) makeETag() {
	o := &f.object
	o.Head = append(o.Head, `ETag: "`...)
	f.etagAt, f.provisional = len(o.Head), f.staging
	o.Head = fmt.Appendf(o.Head, "%016x\"\r\n", o.body.Serial^uint64(o.body.Name)<<32)
}

// discard removes what a broken fill has made worthless. The parts of a joinable object are
// sound, and stay unless the origin has broken off the very response that brought its head.
func (f *Fill) discard(err error) {
	if errors.Is(err, ErrChanged) {
		f.cache.Outdate(f.flight.key, f.loop.UnixMilli())
	}
	if errors.Is(err, ErrChanged) || f.first && !errors.Is(err, errAbandoned) {
		f.flight.stripe.mu.Lock()
		defer f.flight.stripe.mu.Unlock()
		f.cache.drop(&f.object)
	}
}

func (f *Fill) close(err error) {
	f.task.Close()
	f.refund()
	f.flight.end(f.loop)
	if f.first && !f.published && !f.staging {
		f.cache.memory.DeleteParts(f.object.body, int(f.received/f.object.partSize)+1)
	}
	f.show(f.received, err)
	f.object.entry.Release()
}
