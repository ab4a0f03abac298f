package httpparse

const (
	maxEmptyLines = 4  // before a request line; RFC 9112 2.2 asks for at least one
	maxMethodSize = 32 // the longest registered method has 17 bytes
)

// Request is a request head.
type Request struct {
	Header
	// Method and Target are as sent.
	Method, Target []byte
	// Host is the authority in the target if that has one, and else the Host field, as sent: a name or an IP
	// address, with or without a port. It is nil only in an HTTP/1.0 request.
	Host []byte
	// Path and Query are the target in origin form, not decoded. Path is "/" when an absolute target has none, "*"
	// for OPTIONS *, and nil for CONNECT. Query is nil without a '?', and empty but not nil with a bare '?'.
	Path, Query []byte
	// Minor is 0 for HTTP/1.0, and else 1.
	Minor int
	// Length is the size of the body, 0 if there is none, or Chunked.
	Length int64
	// Close says that the client does not keep the connection alive.
	Close bool
	// Continue says that an HTTP/1.1 client waits for 100 (Continue) before it sends the body.
	Continue bool
}

func (p *HeadParser) parseRequest(r *Request, buf []byte) (int, *fault) {
	start, space, f := scanMethod(buf)
	if f != nil {
		return 0, f
	}
	next, f := r.parseLine(buf, start, space)
	if f != nil {
		if hasLineFeed(buf[space:]) {
			return 0, f
		}
		p.awaitStartLine(buf)
		return 0, nil
	}
	n, f := p.parseFields(&r.Header, buf, next, requestSyntax)
	if n == 0 {
		return 0, f
	}
	return n, r.interpret()
}

// scanMethod returns where the method starts and ends. It needs no finished line to find a fault, so that another
// protocol is turned away at its first bytes, and it looks at a bounded number of them.
func scanMethod(buf []byte) (start, end int, f *fault) {
	for start < 2*maxEmptyLines && start < len(buf) && buf[start] == '\r' {
		if start+1 == len(buf) {
			return len(buf), len(buf), nil
		}
		if buf[start+1] != '\n' {
			return 0, 0, faultLineEnd
		}
		start += 2
	}
	end = tokenBytes.skip(buf[:min(len(buf), start+maxMethodSize+1)], start)
	switch {
	case end-start > maxMethodSize:
		f = faultMethodLength
	case end < len(buf) && (end == start || buf[end] != ' '):
		f = faultMethod
	}
	return start, end, f
}

// parseLine reads the request line whose method is buf[start:space] and returns the index after it (RFC 9112 3).
// An unfinished line is a fault too.
func (r *Request) parseLine(buf []byte, start, space int) (next int, f *fault) {
	target := space + 1
	pathEnd := skipTarget(buf, target, '?')
	end := pathEnd
	r.Query = nil
	if end < len(buf) && buf[end] == '?' {
		end = skipTarget(buf, end+1, ' ')
		r.Query = buf[pathEnd+1 : end]
	}
	switch {
	case end >= len(buf) || end == target || buf[end] == '\r' || buf[end] == '\n':
		return 0, faultRequestLine
	case buf[end] != ' ':
		return 0, faultTargetByte
	}
	if r.Minor, f = parseVersion(buf[end+1:], faultRequestLine); f != nil {
		return 0, f
	}
	if next = skipLineEnd(buf, end+1+versionSize, false); next == 0 {
		return 0, faultLineEnd
	}
	r.Method, r.Target, r.Path, r.Host = buf[start:space], buf[target:end], buf[target:pathEnd], nil
	if buf[target] != '/' || string(r.Method) == "CONNECT" {
		return next, r.parseOtherForm()
	}
	return next, nil
}

// interpret works out what the fields say about routing, framing and the connection.
func (r *Request) interpret() (f *fault) {
	r.Length, r.Continue = 0, false
	if f = r.readHost(); f != nil {
		return f
	}
	if r.Has(TransferEncoding) {
		r.Length, f = r.requestCoding(r.Minor)
	} else if r.Has(ContentLength) {
		r.Length, f = r.declaredLength()
	}
	if f != nil {
		return f
	}
	if r.Close, f = r.closes(r.Minor); f != nil || !r.Has(Expect) {
		return f
	}
	return r.readExpect()
}

// readHost applies RFC 9112 3.2: the field must be there and valid even where the target overrides it.
func (r *Request) readHost() *fault {
	var host []byte
	for i := range r.Fields {
		if r.Fields[i].ID == Host {
			if host != nil {
				return faultHostRepeated
			}
			host = r.Fields[i].Value
		}
	}
	if host == nil {
		if r.Minor > 0 {
			return faultHostMissing
		}
		return nil
	}
	if valid, _ := checkAuthority(host); !valid {
		return faultHost
	}
	if r.Host == nil {
		r.Host = host
	}
	return nil
}

// readExpect applies RFC 9110 10.1.1, by which 100-continue is ignored in HTTP/1.0.
func (r *Request) readExpect() *fault {
	for i := range r.Fields {
		if r.Fields[i].ID != Expect {
			continue
		}
		for wish, rest := NextElement(r.Fields[i].Value); wish != nil; wish, rest = NextElement(rest) {
			if !EqualFold(wish, "100-continue") {
				return faultExpectation
			}
			r.Continue = r.Minor > 0
		}
	}
	return nil
}
