package transcode

import (
	"bufio"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"larder/internal/rules/policy"
)

func TestDecodeSurvivesSplitsAndStalls(t *testing.T) {
	eachCoding(t, func(t *testing.T, c policy.Coding) {
		p := checkedPool(t)
		for seed := range 3 * len(edgeSizes) {
			d := drive(t, p.Decode, c)
			d.random, d.flushes = seeded(seed), true
			plain := mixture(d.random, edgeSizes[seed%len(edgeSizes)])
			got, err := d.all(pack(t, c, plain))
			wantBytes(t, got, err, plain)
		}
	})
}

func TestDecodeJoinsMembersAndTakesEmptyInput(t *testing.T) {
	eachCoding(t, func(t *testing.T, c policy.Coding) {
		p := checkedPool(t)
		packed := slices.Concat(pack(t, c, []byte("one, ")), pack(t, c, []byte("two")))
		if c == policy.Zstd {
			packed = append([]byte("\x50\x2a\x4d\x18\x04\x00\x00\x00skip"), packed...)
		}
		got, err := drive(t, p.Decode, c).all(packed)
		wantBytes(t, got, err, []byte("one, two"))
		got, err = drive(t, p.Decode, c).all(nil)
		wantBytes(t, got, err, nil)
	})
}

func TestDamagedInputNeverEndsCleanly(t *testing.T) {
	eachCoding(t, func(t *testing.T, c policy.Coding) {
		p, plain := checkedPool(t), text(seeded(1), 2000)
		packed := pack(t, c, plain)
		for n := 1; n < len(packed); n++ {
			if _, err := drive(t, p.Decode, c).all(packed[:n]); err == nil {
				t.Errorf("the first %d of %d bytes passed for a whole body", n, len(packed))
			}
			flipped := slices.Clone(packed)
			flipped[n] ^= 0x10
			if got, err := drive(t, p.Decode, c).all(flipped); err == nil && !slices.Equal(got, plain) {
				t.Errorf("a flipped bit in byte %d gave another body", n)
			}
		}
		if _, err := drive(t, p.Decode, c).all(append(packed, noise(seeded(1), 200_000)...)); err == nil {
			t.Error("trailing noise was accepted")
		}
		got, err := drive(t, p.Decode, c).all(packed)
		wantBytes(t, got, err, plain)
	})
}

func TestZstdWindowIsBounded(t *testing.T) {
	p, plain := checkedPool(t), text(seeded(1), 300_000)
	largest := pack(t, policy.Zstd, plain, zstd.WithWindowSize(largestWindow))
	got, err := drive(t, p.Decode, policy.Zstd).all(largest)
	wantBytes(t, got, err, plain)

	tooLarge := pack(t, policy.Zstd, plain, zstd.WithWindowSize(2*largestWindow))
	for _, packed := range [][]byte{tooLarge, slices.Concat(pack(t, policy.Zstd, plain), largest)} {
		if _, err := drive(t, p.Decode, policy.Zstd).all(packed); !errors.Is(err, zstd.ErrWindowSizeExceeded) {
			t.Errorf("got %v, want the window refused", err)
		}
	}

	holder := drive(t, p.Decode, policy.Zstd)
	defer holder.Close()
	holder.Write(largest)
	holder.next()
	if _, err := drive(t, p.Decode, policy.Zstd).all(largest); !errors.Is(err, errBusy) {
		t.Errorf("a second large window gave %v, want errBusy", err)
	}
}

func TestDecoderPanicFailsItsStream(t *testing.T) {
	p := checkedPool(t)
	open := func(_ policy.Coding, wake func()) *Stream {
		s := p.open(streamCost, wake)
		s.working = true
		go (&decoding{stream: s}).run(func(*decoding, *bufio.Reader) error { panic("broken codec") })
		return s
	}
	if _, err := drive(t, open, policy.Gzip).all([]byte("x")); err == nil || !strings.Contains(err.Error(), "broken codec") {
		t.Errorf("got %v, want the panic", err)
	}
}
