package fuzz

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httputil"
	"net/textproto"
	"regexp"
	"testing"

	"larder/httpparse"
)

var chunkedSeeds = []string{
	"5\r\nhello\r\n0\r\n\r\nnext",
	"00A;a=b;c=\"d\\\"\"\r\n0123456789\r\n1\r\n\n\r\n0;e\r\nDigest: x\r\nA:\r\n\r\n",
	"1 ; a\r\nx\r\n0\r\n\r\n",
	"7fffffffffffffff\r\nab",
	"2;a\nxx\r\n0\r\n\r\n",
	"0\r\nContent-Length: 1\r\n\r\n",
}

type chunkedOutcome struct {
	data, trailers string
	end            int
	err            error
}

// chunkedDecode offers step more bytes whenever the decoder wants them, and takes up to take bytes of data a call.
func chunkedDecode(input []byte, step, take int) chunkedOutcome {
	var decoder httpparse.ChunkDecoder
	var data []byte
	for start, end := 0, 0; ; {
		skip, n, err := decoder.Next(input[start:end:end])
		start += skip
		if err != nil || n == 0 && end == len(input) {
			return chunkedOutcome{string(data), string(input[start : start+n]), start + n, err}
		}
		if n == 0 {
			end = min(len(input), end+step)
		}
		n = min(n, take)
		data = append(data, input[start:start+n]...)
		start += n
		decoder.Advance(n)
	}
}

// chunkedSpacedExtension is white space between size and extension, which RFC 9112 7.1.1 allows and net/http refuses.
var chunkedSpacedExtension = regexp.MustCompile(`(^|\n)[[:xdigit:]]+[ \t]+;`)

// FuzzChunkedBody checks that net/http finds the same data, trailers and end in every body that we accept.
func FuzzChunkedBody(f *testing.F) {
	for _, seed := range chunkedSeeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		// The two bound lines and extensions a little differently; below this size neither bound is met.
		input = input[:min(len(input), 4000)]
		ours := chunkedDecode(input, len(input), len(input))
		if !errors.Is(ours.err, io.EOF) || chunkedSpacedExtension.Match(input) {
			return
		}
		source := bytes.NewReader(input)
		reader := bufio.NewReader(source)
		data, err := io.ReadAll(httputil.NewChunkedReader(reader))
		if err != nil || string(data) != ours.data {
			t.Fatalf("data: ours %q, net/http %q, %v", ours.data, data, err)
		}
		theirs, err := textproto.NewReader(reader).ReadMIMEHeader()
		if end := len(input) - source.Len() - reader.Buffered(); err != nil || end != ours.end {
			t.Fatalf("end: ours %d, net/http %d, %v", ours.end, end, err)
		}
		var trailers httpparse.Header
		if err := trailers.Parse([]byte(ours.trailers)); err != nil {
			t.Fatalf("the trailers %q do not parse: %v", ours.trailers, err)
		}
		headCompareFields(t, &trailers, http.Header(theirs))
	})
}

// FuzzChunkedSplit checks that neither how the bytes arrive nor how they are taken changes the outcome.
func FuzzChunkedSplit(f *testing.F) {
	for _, seed := range chunkedSeeds {
		f.Add([]byte(seed), uint8(4), uint8(2))
	}
	f.Fuzz(func(t *testing.T, input []byte, step, take uint8) {
		whole := chunkedDecode(input, len(input), len(input))
		for _, split := range []chunkedOutcome{chunkedDecode(input, 1, 1), chunkedDecode(input, int(step)+1, int(take)+1)} {
			if split != whole {
				t.Fatalf("whole %+v, split %+v", whole, split)
			}
		}
	})
}
