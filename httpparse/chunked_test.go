package httpparse

import (
	"errors"
	"io"
	"strings"
	"testing"
)

// decodeChunks offers input step bytes at a time, and takes at most take bytes of data a call.
func decodeChunks(input string, step, take int) (data, trailers, rest string, err error) {
	var d ChunkDecoder
	buf := []byte(input)
	for start, end := 0, 0; ; {
		skip, n, err := d.Next(buf[start:end])
		start += skip
		switch {
		case err != nil:
			return data, input[start : start+n], input[start+n:], err
		case n > 0:
			n = min(n, take)
			data += input[start : start+n]
			start += n
			d.Advance(n)
		case end == len(buf):
			return data, "", "", io.ErrUnexpectedEOF
		default:
			end = min(len(buf), end+step)
		}
	}
}

var chunkPaces = [][2]int{{1 << 20, 1 << 20}, {1, 1}, {1 << 20, 1}, {3, 2}}

func TestChunkedBody(t *testing.T) {
	signed := "40;signature=" + strings.Repeat("f", 50) + "\r\n" + strings.Repeat("d", 64) + "\r\n"
	for _, tc := range []struct{ chunks, data, trailers string }{
		{"0\r\n", "", "\r\n"},
		{"5\r\nhello\r\n00A\r\n\r\n0\r\n\r\nabc\r\n000\r\n", "hello\r\n0\r\n\r\nabc", "\r\n"},
		{"1;a;b=c ; d = \"e;\\\"\"\r\nx\r\n0;last\r\n", "x", "\r\n"},
		{"1\r\nx\r\n0\r\n", "x", "Digest: a\r\nServer-Timing:\r\n\r\n"},
		{strings.Repeat(signed, 300) + "0\r\n", strings.Repeat("d", 64*300), "\r\n"},
	} {
		for _, pace := range chunkPaces {
			data, trailers, rest, err := decodeChunks(tc.chunks+tc.trailers+"next", pace[0], pace[1])
			if !errors.Is(err, io.EOF) || data != tc.data || trailers != tc.trailers || rest != "next" {
				t.Errorf("%.60q at %v: got %.60q, %q, %q, %v", tc.chunks, pace, data, trailers, rest, err)
			}
		}
	}
}

func TestChunkedBodyRefused(t *testing.T) {
	for input, want := range map[string]*fault{
		"\r\n":                  faultChunkSize,
		" 5\r\n":                faultChunkSize,
		"-5\r\n":                faultChunkSize,
		"0x5\r\n":               faultChunkSize,
		"8000000000000000\r\n":  faultChunkSize,
		"00000000000000001\r\n": faultChunkSize,
		"5\n":                   faultLineEnd,
		"5;a=\"b\nc\"\r\n":      faultLineEnd,
		"5 \r\n":                faultChunkExtension,
		"5;\r\n":                faultChunkExtension,
		"5;a=\r\n":              faultChunkExtension,
		"5;a\rb\r\n":            faultChunkExtension,
		"5;a=\"b\\\"\r\n":       faultChunkExtension,
		"1\r\nxy":               faultChunkEnd,
		"1\r\nx\n":              faultChunkEnd,
		"1\r\nx\r0":             faultChunkEnd,
		"0\r\n\n":               faultLineEnd,
		"0\r\nA: b\r\n c\r\n":   faultFolded,

		"0\r\nGET / HTTP/1.1\r\n":    faultColonSpace,
		"0\r\nContent-Length: 5\r\n": faultTrailerField,

		"1;" + strings.Repeat("a", maxChunkLine):                      faultChunkOverhead,
		strings.Repeat("1;"+strings.Repeat("a", 999)+"\r\nx\r\n", 17): faultChunkOverhead,
		"0\r\n" + strings.Repeat("A: b\r\n", maxTrailerSize/6+1):      faultTrailerSize,
	} {
		for _, pace := range chunkPaces {
			if _, _, _, err := decodeChunks(input, pace[0], pace[1]); !errors.Is(err, &want.inRequest) {
				t.Errorf("%.60q at %v: got %v, want %v", input, pace, err, &want.inRequest)
			}
		}
	}
}

func TestChunkDecoderKeepsItsVerdict(t *testing.T) {
	for _, input := range []string{"0\r\n\r\n", "z\r\n"} {
		var d ChunkDecoder
		_, _, first := d.Next([]byte(input))
		if skip, n, err := d.Next([]byte("1\r\nx\r\n")); skip != 0 || n != 0 || err == nil || !errors.Is(err, first) {
			t.Errorf("after %q: got %d, %d, %v; want %v", input, skip, n, err, first)
		}
	}
}

func TestTrickledChunkFramingTakesLinearWork(t *testing.T) {
	long := strings.Repeat("a", 2000)
	var d ChunkDecoder
	checkLinear(t, "0;"+long+"\r\n", 0, func(b []byte) (int, error) {
		skip, _, err := d.Next(b)
		return skip, err
	})
	checkLinear(t, "Long: "+long+"\r\n"+strings.Repeat("Short: b\r\n", 200)+"\r\n", 0, func(b []byte) (int, error) {
		_, n, err := d.Next(b)
		return n, err
	})
}

// passChunks returns the number of data bytes in a body that is all there.
func passChunks(buf []byte) (total int) {
	var d ChunkDecoder
	for {
		skip, n, err := d.Next(buf)
		if err != nil || n == 0 {
			return total
		}
		d.Advance(n)
		buf, total = buf[skip+n:], total+n
	}
}

func TestChunkDecoderDoesNotAllocate(t *testing.T) {
	for _, input := range []string{"1;a=\"b\"\r\nx\r\n0\r\nA: b\r\n\r\n", "1\r\nxy"} {
		buf := []byte(input)
		if allocs := testing.AllocsPerRun(10, func() { passChunks(buf) }); allocs != 0 {
			t.Errorf("%q: %v allocations", input, allocs)
		}
	}
}

func BenchmarkSixteenChunks(b *testing.B) {
	buf := []byte(strings.Repeat("400\r\n"+strings.Repeat("d", 1024)+"\r\n", 16) + "0\r\n\r\n")
	b.ReportAllocs()
	for b.Loop() {
		if total := passChunks(buf); total != 16<<10 {
			b.Fatal(total)
		}
	}
}
