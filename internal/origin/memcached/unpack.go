package memcached

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"sync/atomic"

	"github.com/klauspost/compress/zlib"

	"larder/httpparse"
	"larder/internal/base/budget"
	"larder/netpoll"
)

const (
	// maxUnpacked bounds a page that has to be unpacked, before and after.
	maxUnpacked = 16 << 20
	// maxUnpacking bounds the memory of a pool's pages that are being unpacked, or sent after that.
	maxUnpacking = 64 << 20
	// unpackingCost stands for a goroutine and its decoder, so that maxUnpacking bounds their number too.
	unpackingCost = 64 << 10
)

var (
	errDamaged  = &httpparse.Error{Status: 502, Reason: "the page in memcached is damaged, and cannot be unpacked"}
	errTooLarge = &httpparse.Error{Status: 502, Reason: "the page in memcached unpacks to more than 16 MiB"}
	errNoRoom   = &httpparse.Error{Status: 502, Reason: "too many pages from memcached are being unpacked"}

	errUnreadable = errors.New("its flags say that it is compressed, but not with gzip, zlib or FastLZ")
)

// An unpacking turns a value that no client could take as it is into its page. That is done whole, so that a
// damaged value is found out before the response begins, and on a goroutine, since it takes long.
type unpacking struct {
	room    *budget.Budget
	taken   int64
	holders atomic.Int32 // the call, and the goroutine while that runs

	packed  []byte
	started bool

	done    atomic.Bool // what follows may be read
	page    []byte
	failure *httpparse.Error
}

func newUnpacking(room *budget.Budget) *unpacking {
	u := &unpacking{room: room}
	u.holders.Store(1)
	return u
}

// poll reports whether page is there. Without that or a failure, the task runs again when there is news.
func (u *unpacking) poll(g *Get, task *netpoll.Task) (done bool, failure *httpparse.Error) {
	if !u.started {
		if whole, failure := u.read(g); !whole {
			return false, failure
		}
		u.started = true
		u.holders.Add(1)
		go u.run(g.value.Format, task)
	}
	if !u.done.Load() {
		return false, nil
	}
	return u.failure == nil, u.failure
}

func (u *unpacking) read(g *Get) (whole bool, failure *httpparse.Error) {
	switch size := g.value.Size; {
	case u.packed != nil:
	case size > maxUnpacked:
		return false, errTooLarge
	case !u.take(int(size) + unpackingCost):
		return false, errNoRoom
	default:
		u.packed = make([]byte, 0, size)
	}
	for {
		p, _ := g.Peek()
		if len(p) == 0 {
			return g.failure == nil && g.left == 0, g.failure
		}
		u.packed = append(u.packed, p...)
		g.Discard(len(p))
	}
}

func (u *unpacking) run(format Format, task *netpoll.Task) {
	u.page, u.failure = Unpack(format, u.packed, u.take)
	u.release()
	u.done.Store(true)
	task.Wake()
}

func (u *unpacking) take(n int) bool {
	ok := u.room.Take(int64(n))
	if ok {
		u.taken += int64(n)
	}
	return ok
}

func (u *unpacking) release() {
	if u.holders.Add(-1) == 0 {
		u.room.Give(u.taken)
	}
}

// Unpack returns the page in a value of a format from Zlib on. It asks take for the memory that it needs.
func Unpack(format Format, value []byte, take func(n int) bool) ([]byte, *httpparse.Error) {
	const sizeLength = 4
	if format == Zlib {
		return inflate(value, take)
	}
	if len(value) < sizeLength {
		return nil, errDamaged
	}
	size, value := binary.LittleEndian.Uint32(value), value[sizeLength:]
	switch {
	case format == SizedZlib:
		return inflate(value, take)
	case size > maxUnpacked:
		return nil, errTooLarge
	case !take(int(size)):
		return nil, errNoRoom
	}
	if page, ok := expandFastLZ(value, int(size)); ok {
		return page, nil
	}
	return nil, errDamaged
}

func inflate(value []byte, take func(n int) bool) (page []byte, failure *httpparse.Error) {
	r, err := zlib.NewReader(bytes.NewReader(value))
	for err == nil && len(page) <= maxUnpacked {
		if len(page) == cap(page) {
			grown := min(max(2*len(page), 4*len(value)), maxUnpacked+1)
			if !take(grown - len(page)) {
				return nil, errNoRoom
			}
			page = append(make([]byte, 0, grown), page...)
		}
		var n int
		n, err = r.Read(page[len(page):cap(page)])
		page = page[:len(page)+n]
	}
	switch {
	case len(page) > maxUnpacked:
		return nil, errTooLarge
	case r == nil || !errors.Is(err, io.EOF):
		return nil, errDamaged
	}
	return page, nil
}
