package zone

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"larder/cachecore"
)

var durable = Place{Memory: true, Disk: DiskThrough}

var errOvertaken = errors.New("the value went before it was held")

// keeping describes a Keep zone that does not wait for the real disk.
func keeping(t testing.TB, disk int64) Options {
	o := Options{Name: "test", Memory: 1 << 20, PartSize: 4 << 10, Keep: true, Disk: disk}
	if disk != 0 {
		o.Dir, o.sync = t.TempDir(), func(*os.File) error { return nil }
	}
	return o
}

func (r *rig) awaitReady() *rig {
	for !r.Ready(r.waker) {
		awaitWake(r.t, r.waker)
	}
	return r
}

func (r *rig) commit(n name, value []byte, expires int64, place Place, own func(cachecore.Entry)) error {
	for r.Busy(place.Disk, r.waker) {
		awaitWake(r.t, r.waker)
	}
	e, err := n.reserve(r.memory, len(value))
	if err != nil {
		return errors.Join(err, ErrNoRoom)
	}
	var waker Waker
	if copy(e.Bytes(), value); own != nil {
		own(e)
		waker = r.waker
	}
	w, err := r.Commit(e, len(value), expires, place, waker)
	e.Release()
	r.await(w)
	return errors.Join(err, w.Err())
}

// upload commits a value's parts, of which a short one has none.
func (r *rig) upload(body cachecore.Body, value []byte, place Place) (parts int, err error) {
	for part := range slices.Chunk(value, r.options.PartSize) {
		if err == nil && len(value) > r.options.PartSize {
			err = r.commit(name{body: body, number: parts}, part, 0, place, nil)
			parts++
		}
	}
	return parts, err
}

func (r *rig) setUntil(key string, value []byte, expires int64, place Place) error {
	body := r.memory.NewBody([]byte(key))
	r.Hold(body)
	parts, err := r.upload(body, value, place)
	defer r.Unhold(body, parts)
	if err != nil {
		return err
	} else if parts > 0 {
		value = nil
	}
	return r.commit(keyed(key), value, expires, place, func(e cachecore.Entry) { e.Own(body, parts) })
}

func (r *rig) set(key string, value []byte) error { return r.setUntil(key, value, never, durable) }

func (r *rig) delete(key string) error {
	_, w := r.Remove([]byte(key), r.waker)
	r.await(w)
	return w.Err()
}

func (r *rig) readParts(body cachecore.Body, parts int) (value []byte, _ error) {
	for number := range parts {
		e, found := r.find(name{body: body, number: number}, 0, number%2 == 0)
		if !found {
			return nil, fmt.Errorf("part %d of %d is missing", number, parts)
		}
		value = append(value, e.Bytes()...)
		e.Release()
	}
	return value, nil
}

// get returns nil for a key that is absent.
func (r *rig) get(key string) ([]byte, error) {
	e, found := r.memory.Get([]byte(key), 0)
	if !found {
		l := r.Load([]byte(key), 0, true, r.waker)
		if e, found = r.result(l); !found {
			return nil, l.Err()
		}
	}
	defer e.Release()
	parts := e.Number()
	if parts == 0 {
		return bytes.Clone(e.Bytes()), nil
	}
	defer r.Unhold(e.Body(), parts)
	if !r.Hold(e.Body()) {
		return nil, errOvertaken
	}
	return r.readParts(e.Body(), parts)
}

func (r *rig) wantValue(key string, want []byte) {
	r.t.Helper()
	if got, err := r.get(key); err != nil || !bytes.Equal(got, want) {
		r.t.Fatalf("%s: %d bytes, want %d: %v", key, len(got), len(want), err)
	}
}

// fill sets numbered keys until there is no room, and returns how many.
func (r *rig) fill(prefix string, size int, expires int64) (count int) {
	r.t.Helper()
	for ; ; count++ {
		err := r.setUntil(fmt.Sprintf("%s%05d", prefix, count), valueOf(count, size), expires, durable)
		if errors.Is(err, ErrNoRoom) {
			return count
		}
		must(r.t, err)
	}
}

// settle waits until the parts that have been given up so far are gone: that follows the round that finds them.
func (r *rig) settle() {
	for range 2 {
		w := r.Sync(r.waker)
		r.await(w)
		must(r.t, w.Err())
	}
}

func (r *rig) wantEmpty() {
	r.t.Helper()
	r.settle()
	used, _ := r.memory.Kept()
	r.keeper.mu.Lock()
	defer r.keeper.mu.Unlock()
	if stats := r.Stats(); used != 0 || stats.Disk.Records != 0 || len(r.keeper.holds)+len(r.keeper.deleting) != 0 {
		r.t.Fatalf("%d bytes are kept, %d bodies held and %d being deleted; %+v", used, len(r.keeper.holds), len(r.keeper.deleting), stats)
	}
}
