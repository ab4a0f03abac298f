package fuzz

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"larder/internal/flow/filter/transcode"
	"larder/internal/rules/policy"
)

const transcodeOutputLimit = 1 << 20

var errTranscodeLimit = errors.New("the output passed its limit")

// transcodeAll writes input in flushed pieces of at most step bytes.
func transcodeAll(open func(policy.Coding, func()) *transcode.Stream, c policy.Coding, input []byte, step int) ([]byte, error) {
	woken := make(chan struct{}, 1)
	s := open(c, func() {
		select {
		case woken <- struct{}{}:
		default:
		}
	})
	defer s.Close()
	var output []byte
	for len(output) <= transcodeOutputLimit {
		n := s.Write(input[:min(step, len(input))])
		s.Flush()
		if input = input[n:]; len(input) == 0 {
			s.CloseWrite()
		}
		ready, err := s.Peek()
		if err != nil {
			return output, err
		}
		output = append(output, ready...)
		s.Discard(len(ready))
		if n == 0 && ready == nil {
			<-woken
		}
	}
	return nil, errTranscodeLimit
}

// FuzzTranscode checks that any bytes survive a round trip, and that decoding
// them as they are has one outcome however they are split.
func FuzzTranscode(f *testing.F) {
	// The budget leaves room for streams whose workers are still leaving.
	pool := transcode.NewPool(16 * transcode.DefaultBudget)
	codings := []policy.Coding{policy.Gzip, policy.Zstd}
	for _, c := range codings {
		packed, _ := transcodeAll(pool.Encode, c, bytes.Repeat([]byte("larder "), 50), 1000)
		f.Add(packed, uint8(0))
	}
	f.Add([]byte("\x50\x2a\x4d\x18\x01\x00\x00\x00x\x28\xb5\x2f\xfd\x20\x01\x09\x00\x00a"), uint8(3))
	f.Fuzz(func(t *testing.T, data []byte, split uint8) {
		data, step := data[:min(len(data), transcodeOutputLimit/16)], int(split)+1
		for _, c := range codings {
			packed, _ := transcodeAll(pool.Encode, c, data, step)
			if got, err := transcodeAll(pool.Decode, c, packed, step); !errors.Is(err, io.EOF) || !bytes.Equal(got, data) {
				t.Fatalf("coding %v: the round trip gave %q, %v", c, got, err)
			}
			whole, wholeErr := transcodeAll(pool.Decode, c, data, len(data))
			pieces, piecesErr := transcodeAll(pool.Decode, c, data, step)
			ended := errors.Is(wholeErr, io.EOF)
			if ended != errors.Is(piecesErr, io.EOF) || ended && !bytes.Equal(whole, pieces) {
				t.Fatalf("coding %v: whole %q, %v; in pieces %q, %v", c, whole, wholeErr, pieces, piecesErr)
			}
		}
	})
}
