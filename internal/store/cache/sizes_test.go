package cache

import (
	"testing"

	"larder/internal/store/shared"
)

func TestReadAheadFollowsTheZoneAndItsParts(t *testing.T) {
	for _, c := range []struct{ memory, part, want int64 }{
		{256 << 20, 256 << 10, readAhead}, {4 << 20, 4 << 10, 256 << 10}, {256 << 20, 4 << 20, 8 << 20},
	} {
		f := new(Fill)
		f.cache, f.object.partSize = &Cache{size: c.memory}, c.part
		if got := f.readAhead(); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestALargeObjectIsSharedOnlyIfItIsJoinable(t *testing.T) {
	s, _, _ := storedOnDisk(t, 0)
	sh := slot{cache: s.cache, flight: &flight{stamp: new(shared.Stamp)}}
	for _, c := range []struct {
		size           int64
		joinable, want bool
	}{{maxSharedWhole, false, true}, {maxSharedWhole + 1, false, false}, {maxSharedWhole + 1, true, true}} {
		o := &Object{Size: c.size, Joinable: c.joinable, partSize: securedPart, Head: []byte("HTTP/1.1 200 OK\r\n"), label: []byte{0}}
		if l, _ := sh.newSharedWriter(o, digest{}); (l != nil) != c.want {
			t.Errorf("%+v: the opposite is so", c)
		}
	}
}
