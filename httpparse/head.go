package httpparse

import "bytes"

var (
	requestSyntax = syntax{maxFields: 256}
	// RFC 9112 2.2 lets a recipient take a bare LF. That is safe for a response, whose head a proxy writes anew.
	responseSyntax = syntax{maxFields: 1024, bareLF: true}
)

// HeadParser reads one head after another. The zero value is ready.
//
// A head that arrives whole is read in one pass. One that arrives in pieces has each line checked as it is finished,
// and is read in full after the last. The parser keeps only offsets, so between calls the bytes may move and the
// result may be another struct.
type HeadParser struct {
	searched int // buf[line:searched] has no LF; 0 before the first byte of a head
	line     int // where the unfinished line starts
	fields   int // finished field lines, or inStartLine
}

const inStartLine = -1

// Request reads the request head at the start of buf into r and returns its size. If it returns 0 and no error, call
// again with the same bytes and more; r means nothing until then. After any other result the parser is ready for
// a new head.
//
// A head may have limit bytes, 256 fields and 32 Connection options, and a method 32 bytes. Up to four empty lines
// before it are skipped, and count towards its size. A non-nil error is an *Error.
func (p *HeadParser) Request(r *Request, buf []byte, limit int) (n int, err error) {
	buf = buf[:max(0, min(len(buf), limit))]
	var f *fault
	if p.searched == 0 || p.resume(buf, requestSyntax) {
		n, f = p.parseRequest(r, buf)
	} else if p.fields == inStartLine {
		_, _, f = scanMethod(buf)
	}
	if f = p.settle(n, f, len(buf) >= limit); f != nil {
		return 0, &f.inRequest
	}
	return n, nil
}

// Response is like Request for a response head, which may have 1024 fields and lines that end in a bare LF, but no
// empty lines before it. Every error has the Status 502.
func (p *HeadParser) Response(r *Response, buf []byte, limit int) (n int, err error) {
	buf = buf[:max(0, min(len(buf), limit))]
	var f *fault
	if p.searched == 0 || p.resume(buf, responseSyntax) {
		n, f = p.parseResponse(r, buf)
	} else if p.fields == inStartLine {
		f = checkStatusPrefix(buf)
	}
	if f = p.settle(n, f, len(buf) >= limit); f != nil {
		return 0, &f.inResponse
	}
	return n, nil
}

// settle turns a wait that cannot end into a fault, and resets the parser once there is a result.
func (p *HeadParser) settle(n int, f *fault, full bool) *fault {
	if n == 0 && f == nil {
		if !full {
			return nil
		}
		f = faultHeadSize
		if p.fields == inStartLine {
			f = faultStartLineSize
		}
	}
	*p = HeadParser{}
	return f
}

// resume checks the lines finished since the last call, and reports whether a full parse is due: the start line has
// ended, or there is a line that ends the head, be it blank, malformed or one too many. All verdicts thus come from
// the same code as when the head arrives whole.
func (p *HeadParser) resume(buf []byte, s syntax) bool {
	if p.searched > len(buf) {
		return true // not the bytes of the last call, so the offsets mean nothing
	}
	for hasLineFeed(buf[p.searched:]) {
		if p.fields == inStartLine || p.fields == s.maxFields {
			return true
		}
		_, _, end := scanFieldLine(buf, p.line, s.bareLF)
		if end == 0 {
			return true
		}
		p.searched, p.line = end, end
		p.fields++
	}
	p.searched = len(buf)
	return false
}

// awaitStartLine records that buf ends inside the start line.
func (p *HeadParser) awaitStartLine(buf []byte) {
	*p = HeadParser{searched: len(buf), fields: inStartLine}
}

// parseFields reads the fields that start at buf[i] into h. It returns the size of the head, or 0 if that is
// unfinished or faulty.
func (p *HeadParser) parseFields(h *Header, buf []byte, i int, s syntax) (int, *fault) {
	h.Reset()
	next, done, f := h.parseLines(buf, i, s)
	if done {
		return next, nil
	}
	*p = HeadParser{searched: len(buf), line: next, fields: len(h.Fields)}
	return 0, f
}

const (
	versionPrefix = "HTTP/"
	versionSize   = len("HTTP/1.1")
)

// parseVersion reads the HTTP-version at the start of b, and returns malformed if there is none. A minor version
// above 1 is read as 1 (RFC 9110 2.5).
func parseVersion(b []byte, malformed *fault) (minor int, f *fault) {
	switch {
	case len(b) < versionSize:
		return 0, malformed
	case string(b[:versionSize]) == "HTTP/1.1":
		return 1, nil
	case !bytes.HasPrefix(b, []byte(versionPrefix)) || b[5]-'0' > 9 || b[6] != '.' || b[7]-'0' > 9:
		return 0, malformed
	case b[5] != '1':
		return 0, faultVersion
	}
	return min(int(b[7]-'0'), 1), nil
}
