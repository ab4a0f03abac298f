package transcode

import (
	"bytes"
	"io"
	"strconv"
	"strings"
	"testing"

	"larder/internal/rules/policy"
)

var edgeSizes = []int{0, 1, 300, inputLimit - 1, inputLimit, inputLimit + 1, 2 * inputLimit, 400_000}

func TestEncodeSurvivesSplitsStallsAndNeighbours(t *testing.T) {
	eachCoding(t, func(t *testing.T, c policy.Coding) {
		p := checkedPool(t)
		for seed := range 5 * len(edgeSizes) {
			t.Run(strconv.Itoa(seed), func(t *testing.T) {
				t.Parallel()
				d := drive(t, p.Encode, c)
				d.random, d.flushes = seeded(seed), seed%3 > 0
				plain := mixture(d.random, edgeSizes[seed%len(edgeSizes)])
				packed, err := d.all(plain)
				if err != nil {
					t.Fatal(err)
				}
				got, err := unpack(c, packed)
				wantBytes(t, got, err, plain)
			})
		}
	})
}

func TestNoiseFitsTheOutputBuffer(t *testing.T) {
	eachCoding(t, func(t *testing.T, c policy.Coding) {
		plain := noise(seeded(1), 3*inputLimit)
		packed, _ := drive(t, checkedPool(t).Encode, c).all(plain)
		got, err := unpack(c, packed)
		wantBytes(t, got, err, plain)
	})
}

func TestUnflushedOutputIsSmallAndReproducible(t *testing.T) {
	eachCoding(t, func(t *testing.T, c policy.Coding) {
		p, plain := checkedPool(t), text(seeded(1), 300_000)
		first, _ := drive(t, p.Encode, c).all(plain)
		if len(first) == 0 || len(first) > len(plain)/4 {
			t.Fatalf("%d bytes became %d", len(plain), len(first))
		}
		for seed := range 5 {
			d := drive(t, p.Encode, c)
			d.random = seeded(seed)
			again, err := d.all(plain)
			wantBytes(t, again, err, first)
		}
	})
}

// A zstd frame starts with the repeat offsets 1, 4 and 8. Each segment here
// tempts a fresh compressor to use one, after a segment that changed them.
func TestSegmentsInheritNothing(t *testing.T) {
	r := seeded(1)
	var plain []byte
	for lead := range 4 {
		for period := 1; period <= 9; period++ {
			segment := append(noise(r, lead), bytes.Repeat(noise(r, period), 40)...)
			for _, other := range []int{4, 1, 8} {
				segment = append(segment, bytes.Repeat(noise(r, other), 40)...)
			}
			plain = append(append(plain, segment...), text(r, inputLimit-len(segment))...)
		}
	}
	packed, _ := drive(t, checkedPool(t).Encode, policy.Zstd).all(plain)
	got, err := unpack(policy.Zstd, packed)
	wantBytes(t, got, err, plain)
}

func TestInterleavedEventsComeOutAtOnce(t *testing.T) {
	eachCoding(t, func(t *testing.T, c policy.Coding) {
		p, r := checkedPool(t), seeded(1)
		var encoders, decoders [3]*driver
		for i := range encoders {
			encoders[i], decoders[i] = drive(t, p.Encode, c), drive(t, p.Decode, c)
			defer encoders[i].Close()
			defer decoders[i].Close()
		}
		for range 300 {
			i, event := r.IntN(len(encoders)), text(r, 1+r.IntN(400))
			got := decoders[i].event(encoders[i].event(event))
			for len(got) < len(event) {
				got = append(got, decoders[i].next()...)
			}
			wantBytes(t, got, nil, event)
		}
	})
}

func TestEventsBuildOnEarlierOnes(t *testing.T) {
	eachCoding(t, func(t *testing.T, c policy.Coding) {
		d, event := drive(t, checkedPool(t).Encode, c), noise(seeded(1), 1000)
		defer d.Close()
		d.event(event)
		if n := len(d.event(event)); n > len(event)/4 {
			t.Errorf("a repeated event took %d bytes", n)
		}
	})
}

func TestFlushWithNothingNewAddsNothing(t *testing.T) {
	eachCoding(t, func(t *testing.T, c policy.Coding) {
		p := checkedPool(t)
		encode := func(extraFlushes int) []byte {
			d := drive(t, p.Encode, c)
			flush := func() {
				for range extraFlushes {
					d.Flush()
				}
			}
			flush()
			d.Write([]byte("data: 1\n\n"))
			d.Flush()
			flush()
			packed := d.next()
			flush()
			rest, _ := d.all(nil)
			return append(packed, rest...)
		}
		wantBytes(t, encode(3), nil, encode(0))
	})
}

type panickingCodec struct{ blockWriter }

func (panickingCodec) Reset(io.Writer) { panic("broken codec") }

func TestEncoderPanicFailsOneStream(t *testing.T) {
	p, plain := checkedPool(t), text(seeded(1), 200_000)
	p.giveBack(policy.Gzip, &compressor{codec: panickingCodec{}})
	packed, err := drive(t, p.Encode, policy.Gzip).all(plain)
	if len(packed) > 0 || err == nil || !strings.Contains(err.Error(), "broken codec") {
		t.Fatalf("got %d bytes and error %v, want only the panic", len(packed), err)
	}
	packed, _ = drive(t, p.Encode, policy.Gzip).all(plain)
	got, err := unpack(policy.Gzip, packed)
	wantBytes(t, got, err, plain)
}

func BenchmarkStream(b *testing.B) {
	p := NewPool(DefaultBudget)
	run := func(name string, open func(policy.Coding, func()) *Stream, c policy.Coding, input []byte, size int) {
		b.Run(name+"/"+strconv.Itoa(size), func(b *testing.B) {
			b.SetBytes(int64(size))
			for b.Loop() {
				if _, err := drive(b, open, c).all(input); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	for name, c := range codings {
		for _, size := range []int{4 << 10, 1 << 20} {
			plain := text(seeded(1), size)
			run("encode/"+name, p.Encode, c, plain, size)
			run("decode/"+name, p.Decode, c, pack(b, c, plain), size)
		}
	}
}
