package h2_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"larder/internal/front/h2/h2test"
)

// appendGets writes count requests that leave the dynamic table alone, and returns the next stream.
func appendGets(out *bytes.Buffer, id uint32, count int, path string) uint32 {
	const fields = "\x82\x86\x01\x0cexample.test\x04"
	for range count {
		out.Write([]byte{0, 0, byte(len(fields) + 1 + len(path)), byte(http2.FrameHeaders), 5})
		out.Write(binary.BigEndian.AppendUint32(out.AvailableBuffer(), id))
		out.WriteString(fields)
		out.WriteByte(byte(len(path)))
		out.WriteString(path)
		id += 2
	}
	return id
}

const batchOfHits = 32

// hits returns a function that gets a stored object on a batch of streams, and allocates nothing itself.
func hits(t testing.TB) func() {
	const path = "/size/1024"
	c := h2test.Dial(t, serve(t, nil).Addr)
	c.Get(1, path)
	if status := c.Get(3, path).Header.Get("Cache-Status"); !strings.Contains(status, "hit") {
		t.Fatalf("got Cache-Status %q", status)
	}
	c.Must(c.WriteWindowUpdate(0, 2*1024))
	c.Sync()
	var out bytes.Buffer
	in, id := bufio.NewReaderSize(c.Conn, 64*kib), uint32(5)
	return func() {
		id = appendGets(&out, id, batchOfHits, path)
		out.WriteString("\x00\x00\x04\x08\x00\x00\x00\x00\x00\x00\x00\x80\x00") // the connection's window, for 32 KiB
		_, err := out.WriteTo(c.Conn)
		for frames := 0; frames < 2*batchOfHits && err == nil; frames++ {
			var h []byte
			if h, err = in.Peek(9); err == nil {
				if want := []http2.FrameType{http2.FrameHeaders, http2.FrameData}[frames%2]; http2.FrameType(h[3]) != want {
					t.Fatalf("got %v; want %v", http2.FrameType(h[3]), want)
				}
				_, err = in.Discard(9 + int(binary.BigEndian.Uint32(h)>>8))
			}
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestHitAllocatesNothing(t *testing.T) {
	if n := testing.AllocsPerRun(200, hits(t)); n != 0 {
		t.Errorf("%d hits make %v allocations", batchOfHits, n)
	}
}

// BenchmarkHit includes the client and the kernel's loopback.
func BenchmarkHit(b *testing.B) {
	batch := hits(b)
	b.ReportAllocs()
	b.ResetTimer()
	for i := 0; i < b.N; i += batchOfHits {
		batch()
	}
}
