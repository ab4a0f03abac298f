package fuzz

import (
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
