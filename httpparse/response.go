package httpparse

// Response is a response head.
type Response struct {
	Header
	// Status is from 100 to 999.
	Status int
	// Reason may be empty.
	Reason []byte
	// Minor is 0 for HTTP/1.0, and else 1.
	Minor int
	// Close says that the version and the Connection field rule out another exchange. A body that is read
	// UntilClose ends the connection whatever Close says.
	Close bool
	// Length is what the fields declare: a size, Chunked or UntilClose. It is for the caller to know that a 1xx, 204
	// or 304 response, or one to HEAD, has no body all the same.
	Length int64
}

func (p *HeadParser) parseResponse(r *Response, buf []byte) (int, *fault) {
	if f := checkStatusPrefix(buf); f != nil {
		return 0, f
	}
	next, f := r.parseLine(buf)
	if f != nil {
		if hasLineFeed(buf) {
			return 0, f
		}
		p.awaitStartLine(buf)
		return 0, nil
	}
	n, f := p.parseFields(&r.Header, buf, next, responseSyntax)
	if n == 0 {
		return 0, f
	}
	return n, r.interpret()
}

// checkStatusPrefix turns away a server of another protocol at its first bytes.
func checkStatusPrefix(buf []byte) *fault {
	if n := min(len(buf), len(versionPrefix)); string(buf[:n]) != versionPrefix[:n] {
		return faultStatusLine
	}
	return nil
}

// parseLine reads the status line and returns the index after it (RFC 9112 4). An unfinished line is a fault too.
func (r *Response) parseLine(buf []byte) (next int, f *fault) {
	const codeStart, codeEnd = versionSize + 1, versionSize + 4
	if r.Minor, f = parseVersion(buf, faultStatusLine); f != nil {
		return 0, f
	}
	if len(buf) <= codeEnd || buf[versionSize] != ' ' {
		return 0, faultStatusLine
	}
	status, ok := parseLength(buf[codeStart:codeEnd])
	start, stop := codeEnd, codeEnd
	if buf[codeEnd] == ' ' {
		start++
		stop = skipText(buf, start)
	}
	if next = skipLineEnd(buf, stop, true); next == 0 || !ok || status < 100 {
		return 0, faultStatusLine
	}
	r.Status, r.Reason = int(status), buf[start:stop]
	return next, nil
}

// interpret works out what the fields say about framing and the connection.
func (r *Response) interpret() (f *fault) {
	switch {
	case r.Has(TransferEncoding):
		r.Length, f = r.responseCoding(r.Minor)
	case r.Has(ContentLength):
		r.Length, f = r.declaredLength()
	default:
		r.Length = UntilClose
	}
	if f == nil {
		r.Close, f = r.closes(r.Minor)
	}
	return f
}
