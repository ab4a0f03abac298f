package fuzz

import (
	"bytes"
	"compress/zlib"
	"io"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"larder/internal/origin/memcached"
)

var memcachedValueLine = regexp.MustCompile(`^VALUE ([^\x00- ]+) ([0-9]+) ([0-9]+)\r\n`)

// memcachedModel reads a reply's first line by other means than the parser. n is 0 if it is not one.
func memcachedModel(in []byte) (r memcached.Reply, n int) {
	if strings.HasPrefix(string(in), "END\r\n") {
		return r, len("END\r\n")
	}
	m := memcachedValueLine.FindSubmatch(in)
	if m == nil {
		return r, 0
	}
	flags, flagsErr := strconv.ParseUint(string(m[2]), 10, 32)
	size, sizeErr := strconv.ParseInt(string(m[3]), 10, 64)
	if flagsErr != nil || sizeErr != nil || size > 1<<30 || len(m[1]) > 250 || len(m[0]) > 512 {
		return r, 0
	}
	return memcached.Reply{Key: m[1], Flags: uint32(flags), Size: size}, len(m[0])
}

func FuzzMemcachedReply(f *testing.F) {
	for _, seed := range []string{
		"END\r\n", "END\n", "VALUE /a 2 5\r\nhello\r\nEND\r\n", "VALUE /\xff 4294967295 1073741824\r\n", "VALUE /a 4294967296 0\r\n",
		"VALUE /a 0 -1\r\n", "VALUE /a 0 1 77\r\n", "VALUE  0 1\r\n", "VALUE /a 0 1\r\r\n", "VALUE /a 0 99999999999999999999\r\n",
		"SERVER_ERROR out of memory\r\n", "VALUE " + strings.Repeat("k", 251) + " 0 0\r\n", strings.Repeat("V", 512),
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, in []byte) {
		got, n, err := memcached.ParseReply(in)
		want, wantN := memcachedModel(in)
		if n != wantN || string(got.Key) != string(want.Key) || got.Flags != want.Flags || got.Size != want.Size {
			t.Fatalf("%q gives %+v in %d bytes (%v), want %+v in %d", in, got, n, err, want, wantN)
		}
		if open := len(in) < 512 && !strings.Contains(string(in), "\n"); open != (n == 0 && err == nil) {
			t.Fatalf("%q gives %d bytes and %v, and its line is unfinished: %v", in, n, err, open)
		}
		for cut := range n {
			if _, n, err := memcached.ParseReply(in[:cut]); n != 0 || err != nil {
				t.Fatalf("%q, the start of a good reply, gives %d bytes and %v", in[:cut], n, err)
			}
		}
	})
}

// FuzzMemcachedValue checks that a value is unpacked within the memory that was granted, and zlib as the standard library does it.
func FuzzMemcachedValue(f *testing.F) {
	const zlibbed = "x\x9cKLJ\x06\x00\x02M\x01'"
	f.Add(uint32(2), []byte(zlibbed))
	f.Add(uint32(48), []byte("\x03\x00\x00\x00"+zlibbed))
	f.Add(uint32(80), []byte("\x0e\x00\x00\x00\x01ab\xe0\x03\x01"))
	f.Add(uint32(80), []byte("\x0b\x01\x00\x00\x21ab\xe0\xff\x01\x01"))
	f.Add(uint32(4), []byte("a:1:{i:0;i:1;}"))
	f.Fuzz(func(t *testing.T, flags uint32, value []byte) {
		format, granted := memcached.FormatOf(flags, value), 0
		if format < memcached.Zlib {
			return
		}
		page, failure := memcached.Unpack(format, value, func(n int) bool {
			granted += n
			return granted <= 1<<20
		})
		if cap(page) > granted || failure != nil && page != nil {
			t.Fatalf("%d bytes within %d, and %v", cap(page), granted, failure)
		}
		if format != memcached.Zlib || failure != nil {
			return
		}
		r, err := zlib.NewReader(bytes.NewReader(value))
		if err != nil {
			t.Fatal(err)
		}
		if want, err := io.ReadAll(r); err != nil || !bytes.Equal(page, want) {
			t.Fatalf("got %q, want %q, %v", page, want, err)
		}
	})
}
