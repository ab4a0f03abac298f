package httpparse

import (
	"bytes"
	"io"
	"math"
)

const (
	maxChunkLine   = 4 << 10 // size, extensions and CRLF
	maxSizeDigits  = 16
	maxChunkExcess = 16 << 10 // extension bytes beyond the data that they accompany
	maxTrailerSize = 8 << 10
)

type chunkState uint8

const (
	inSizeLine chunkState = iota
	inChunkData
	inTrailers
	afterBody
)

// ChunkDecoder finds the data in one chunked body (RFC 9112 7.1) without copying it. The zero value is ready.
//
// Lines must end in CRLF. A size line may have 4 KiB, and the trailer section 8 KiB. Extensions are checked and
// dropped, and may outweigh the data by 16 KiB.
type ChunkDecoder struct {
	remaining int64 // data bytes of this chunk that the caller has yet to take
	fault     *fault
	searched  int // how far the bytes that the caller keeps were searched for LF
	line      int // where the unfinished trailer line starts
	excess    int
	state     chunkState
}

// Next passes over the framing at the start of buf. The caller drops skip bytes, whatever else is returned. The n
// bytes after them are data, of which it takes as many as it likes and says so with Advance. If n is 0 and there is
// no error, more bytes are needed after those that were not dropped.
//
// With io.EOF the body is over, and the n bytes after skip are the trailer section with its blank line, fit for
// Header.Parse; later calls return io.EOF and no bytes. Any other error is an *Error, with the Status for a request
// body, and is final.
func (d *ChunkDecoder) Next(buf []byte) (skip, n int, err error) {
	for d.fault == nil {
		rest, size := buf[skip:], 0
		switch {
		case d.remaining > 0:
			return skip, int(min(d.remaining, int64(len(rest)))), nil
		case d.state == inChunkData:
			size = d.passDataEnd(rest)
		case d.state == inSizeLine:
			size = d.passSizeLine(rest)
		case d.state == inTrailers:
			if n = d.findTrailerEnd(rest); n > 0 {
				return skip, n, io.EOF
			}
		default:
			return 0, 0, io.EOF
		}
		if size == 0 && d.fault == nil {
			return skip, 0, nil
		}
		skip += size
	}
	return skip, 0, &d.fault.inRequest
}

// Advance records that the caller has taken n of the data bytes that Next offered.
func (d *ChunkDecoder) Advance(n int) { d.remaining -= int64(n) }

// passDataEnd returns the size of the CRLF after a chunk's data, or 0 if it is not there.
func (d *ChunkDecoder) passDataEnd(buf []byte) int {
	const crlf = "\r\n"
	n := min(len(buf), len(crlf))
	if string(buf[:n]) != crlf[:n] {
		d.fault = faultChunkEnd
		return 0
	}
	if n < len(crlf) {
		return 0
	}
	d.state = inSizeLine
	return n
}

// findLineEnd returns the index after the next LF that has not been found before, or 0. If the first limit bytes
// have none, it records tooLong.
func (d *ChunkDecoder) findLineEnd(buf []byte, limit int, tooLong *fault) int {
	buf = buf[:min(len(buf), limit)]
	if d.searched > len(buf) {
		return 0 // the caller offers less than it did before
	}
	if i := bytes.IndexByte(buf[d.searched:], '\n'); i >= 0 {
		d.searched += i + 1
		return d.searched
	}
	if d.searched = len(buf); d.searched == limit {
		d.fault = tooLong
	}
	return 0
}

// passSizeLine returns the size of the line that starts a chunk, or 0 if it is unfinished or faulty.
func (d *ChunkDecoder) passSizeLine(buf []byte) int {
	end := d.findLineEnd(buf, maxChunkLine, faultChunkOverhead)
	if end == 0 {
		return 0
	}
	size, extensions, f := parseSizeLine(buf[:end])
	d.excess = int(max(0, int64(d.excess+extensions)-size))
	if f == nil && d.excess > maxChunkExcess {
		f = faultChunkOverhead
	}
	if d.fault = f; f != nil {
		return 0
	}
	d.remaining, d.searched, d.state = size, 0, inChunkData
	if size == 0 {
		d.state = inTrailers
	}
	return end
}

// findTrailerEnd checks each newly finished trailer line, and returns the size of the section once it is whole.
func (d *ChunkDecoder) findTrailerEnd(buf []byte) int {
	for d.fault == nil {
		end := d.findLineEnd(buf, maxTrailerSize, faultTrailerSize)
		if end == 0 {
			break
		}
		line := buf[d.line:end]
		if string(line) == "\r\n" {
			d.state = afterBody
			return end
		}
		d.line, d.fault = end, checkTrailerLine(line)
	}
	return 0
}

// checkTrailerLine refuses the fields that would reframe or reroute the message at a recipient that merges trailers
// into the header (RFC 9110 6.5.1).
func checkTrailerLine(line []byte) *fault {
	colon, stop, end := scanFieldLine(line, 0, false)
	if end == 0 {
		return fieldLineFault(line, 0, colon, stop)
	}
	if id := identify(line[:colon]); id == Host || id == ContentLength || id == TransferEncoding {
		return faultTrailerField
	}
	return nil
}

// parseSizeLine returns the chunk size in a finished line, and how many bytes its extensions take.
func parseSizeLine(line []byte) (size int64, extensions int, f *fault) {
	line, ok := bytes.CutSuffix(line, []byte("\r\n"))
	if !ok {
		return 0, 0, faultLineEnd
	}
	digits := 0
	for ; digits < len(line); digits++ {
		digit, ok := hexDigitValue(line[digits])
		if !ok {
			break
		}
		if digits == maxSizeDigits || size > math.MaxInt64>>4 {
			return 0, 0, faultChunkSize
		}
		size = size<<4 | int64(digit)
	}
	if digits == 0 || digits < len(line) && line[digits] != ';' && !isBlank(line[digits]) {
		return 0, 0, faultChunkSize
	}
	for i := digits; i < len(line); {
		if i = skipExtension(line, i); i == 0 {
			return 0, 0, faultChunkExtension
		}
	}
	return size, len(line) - digits, nil
}

func hexDigitValue(c byte) (byte, bool) {
	if c-'0' <= 9 {
		return c - '0', true
	}
	letter := (c | caseBit) - 'a'
	return letter + 10, letter < 6
}

// skipExtension returns the index after the chunk extension at line[i] (RFC 9112 7.1.1), or 0 if it is malformed.
func skipExtension(line []byte, i int) int {
	if i = skipBlanks(line, i); i == len(line) || line[i] != ';' {
		return 0
	}
	name := skipBlanks(line, i+1)
	nameEnd := tokenBytes.skip(line, name)
	if nameEnd == name {
		return 0
	}
	if i = skipBlanks(line, nameEnd); i == len(line) || line[i] != '=' {
		return nameEnd
	}
	value := skipBlanks(line, i+1)
	if end := tokenBytes.skip(line, value); end > value {
		return end
	}
	return skipQuotedString(line, value)
}

// skipQuotedString returns the index after the quoted string at b[i] (RFC 9110 5.6.4), or 0 if there is none.
func skipQuotedString(b []byte, i int) int {
	if i == len(b) || b[i] != '"' {
		return 0
	}
	escaped := false
	for i++; i < len(b) && isTextByte(b[i]); i++ {
		if b[i] == '"' && !escaped {
			return i + 1
		}
		escaped = b[i] == '\\' && !escaped
	}
	return 0
}
