package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"mime"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// A soakRange is written "first-last", with a negative number left out.
type soakRange struct{ first, last int64 }

func newSoakRanges(random *rand.Rand, size int64) []soakRange {
	ranges := make([]soakRange, oneOf(random, 1, 1, 1, 2, 5))
	for i := range ranges {
		first, length := random.Int64N(size+size/16+2), random.Int64N(oneOf[int64](random, 100, 20*kib, 200*kib))
		edge := first / (16 * kib) * (16 * kib)
		ranges[i] = oneOf(random,
			soakRange{first, first + length}, soakRange{first, first + length}, soakRange{edge, edge + 16*kib - 1},
			soakRange{first, -1}, soakRange{-1, length + 1})
	}
	return ranges
}

func soakRangeField(ranges []soakRange) string {
	var specs []string
	for _, r := range ranges {
		switch {
		case r.first < 0:
			specs = append(specs, fmt.Sprintf("-%d", r.last))
		case r.last < 0:
			specs = append(specs, fmt.Sprintf("%d-", r.first))
		default:
			specs = append(specs, fmt.Sprintf("%d-%d", r.first, r.last))
		}
	}
	return "bytes=" + strings.Join(specs, ",")
}

// soakSpans returns what the ranges select of a body of that size.
func soakSpans(ranges []soakRange, size int64) (spans []soakRange) {
	for _, r := range ranges {
		if r.first < 0 {
			r = soakRange{max(size-r.last, 0), -1}
		}
		if r.last < 0 || r.last >= size {
			r.last = size - 1
		}
		if r.first <= r.last {
			spans = append(spans, r)
		}
	}
	return spans
}

// checkContent compares every byte that has come, and if the response is complete, that none is missing.
func (x *soakExchange) checkContent(content soakContent, ranges []soakRange) (kind string, err error) {
	coding := x.header.Get("Content-Encoding")
	switch {
	case x.status == http.StatusPartialContent && ranges != nil:
		return x.checkRanges(content.in(coding), ranges)
	case x.status != http.StatusOK:
		return "", errors.New("an unexpected status")
	case x.method == http.MethodHead:
		if length := x.header.Get("Content-Length"); coding == "" && length != "" && length != fmt.Sprint(content.size) {
			return "", fmt.Errorf("want a length of %d", content.size)
		}
		return "head", nil
	case coding == "":
		return "whole", x.compare(x.body, content.in(""), 0, content.size)
	}
	plain, err := soakDecode(coding, x.body)
	if ranOut := errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF); err != nil && (x.err == nil || !ranOut) {
		return "", fmt.Errorf("%w: %w", errWrongBytes, err)
	}
	return coding, x.compare(plain, content.in(""), 0, content.size)
}

func soakDecode(coding string, data []byte) ([]byte, error) {
	if coding == "gzip" {
		r, err := gzip.NewReader(bytes.NewReader(data))
		if err != nil {
			return nil, err
		}
		return io.ReadAll(r)
	}
	r, err := zstd.NewReader(bytes.NewReader(data), zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true))
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

func (x *soakExchange) compare(got []byte, content io.ReaderAt, offset, length int64) error {
	if n := int64(len(got)); n > length || n < length && x.err == nil {
		return fmt.Errorf("%w: %d from offset %d, want %d", errWrongBytes, n, offset, length)
	}
	want := make([]byte, len(got))
	_, _ = content.ReadAt(want, offset) // What it lacks shows as a difference.
	if bytes.Equal(got, want) {
		return nil
	}
	at := 0
	for got[at] == want[at] {
		at++
	}
	return fmt.Errorf("%w from offset %d", errWrongBytes, offset+int64(at))
}

func (x *soakExchange) checkRanges(content *io.SectionReader, ranges []soakRange) (kind string, err error) {
	var got []soakRange
	checkPart := func(contentRange string, data []byte) error {
		var span soakRange
		var size int64
		if _, err := fmt.Sscanf(contentRange, "bytes %d-%d/%d", &span.first, &span.last, &size); err != nil || size != content.Size() || span.last >= size {
			return fmt.Errorf("the range %q is not one of %d bytes", contentRange, content.Size())
		}
		got = append(got, span)
		length := span.last + 1 - span.first
		if x.err != nil { // The start of a boundary passes for data.
			data = data[:min(int64(len(data)), length)]
		}
		return x.compare(data, content, span.first, length)
	}
	if media, params, _ := mime.ParseMediaType(x.header.Get("Content-Type")); media == "multipart/byteranges" {
		kind, err = "ranges", x.eachPart(params["boundary"], checkPart)
	} else {
		kind, err = "range", checkPart(x.header.Get("Content-Range"), x.body)
	}
	if err != nil || x.err != nil {
		return kind, err
	}
	for _, want := range soakSpans(ranges, content.Size()) {
		if !slices.ContainsFunc(got, func(r soakRange) bool { return r.first <= want.first && want.last <= r.last }) {
			return "", fmt.Errorf("the ranges %v lack %v", got, want)
		}
	}
	return kind, nil
}

func (x *soakExchange) eachPart(boundary string, check func(contentRange string, data []byte) error) error {
	for parts := multipart.NewReader(bytes.NewReader(x.body), boundary); ; {
		part, err := parts.NextRawPart()
		if err == io.EOF || err != nil && x.err != nil { //nolint:errorlint // A wrapped EOF is a missing last boundary.
			return nil
		} else if err != nil {
			return err
		}
		data, err := io.ReadAll(part)
		if x.err != nil && len(data) == 0 { // Its head may be cut too.
			return nil
		} else if x.err == nil && err != nil {
			return err
		}
		if err := check(part.Header.Get("Content-Range"), data); err != nil {
			return err
		}
	}
}
