package netpoll

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestBufferIsAQueue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var pool bufferPool
		var b buffer
		var want []byte
		for i := range 60 {
			switch rapid.IntRange(0, 2).Draw(t, "op") {
			case 0:
				p := bytes.Repeat([]byte{byte(i)}, rapid.IntRange(1, 100_000).Draw(t, "add"))
				b.end += copy(b.room(&pool, len(p)), p)
				want = append(want, p...)
			case 1:
				n := rapid.IntRange(0, len(want)).Draw(t, "drop")
				b.discard(n)
				want = want[n:]
			case 2:
				if b.park(&pool); len(b.mem) > max(4*len(want), min(len(want), 1)<<minBufferShift) {
					t.Fatalf("%d bytes wait in a buffer of %d", len(want), len(b.mem))
				}
			}
			if !bytes.Equal(b.bytes(), want) {
				t.Fatal("wrong bytes")
			}
		}
	})
}

func TestTrickledBytesAreMovedRarely(t *testing.T) {
	var pool bufferPool
	var b buffer
	moved, place := 0, (*byte)(nil)
	for range 1 << 20 {
		b.room(&pool, 1)
		b.end++
		if b.park(&pool); &b.bytes()[0] != place {
			moved, place = moved+b.len(), &b.bytes()[0]
		}
	}
	if moved > 4<<20 {
		t.Errorf("%d bytes were moved to collect %d", moved, 1<<20)
	}
}
