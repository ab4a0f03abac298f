package policy

import "larder/httpparse"

// AppendStored appends the "Name: value\r\n" lines to store for resp (RFC 9111
// 3.1). Age and Content-Length are left to delivery. A missing or invalid Date
// is supplied, and a missing Last-Modified if the rule asks for one.
func AppendStored(dst []byte, o *Options, resp *httpparse.Response, receivedAt int64) []byte {
	h := &resp.Header
	d := responseDirectives(h)
	_, validDate := dateOf(h, httpparse.Date, receivedAt)
	dated := false
	for i := range h.Fields {
		f := &h.Fields[i]
		if ofOneMessage(h, f) || withheld(o, h, &d, f) || f.ID == httpparse.Date && (dated || !validDate) {
			continue
		}
		dated = dated || f.ID == httpparse.Date
		dst = appendLine(dst, f)
	}
	if !dated {
		dst = appendDateLine(dst, "Date: ", receivedAt)
	}
	if o.LastModified && !h.Has(httpparse.LastModified) {
		// Last-Modified must not be later than Date (RFC 9110 8.8.2.1).
		dst = appendDateLine(dst, "Last-Modified: ", min(receivedAt, generatedAt(h, receivedAt)))
	}
	return dst
}

// AppendWithheld appends the lines that AppendStored leaves out because they
// are personal. They belong to the client whose request fetched resp, and to no other.
func AppendWithheld(dst []byte, o *Options, resp *httpparse.Response) []byte {
	h := &resp.Header
	d := responseDirectives(h)
	for i := range h.Fields {
		if f := &h.Fields[i]; withheld(o, h, &d, f) && !ofOneMessage(h, f) {
			dst = appendLine(dst, f)
		}
	}
	return dst
}

// ofOneMessage reports whether a field describes one transfer, or is addressed to this cache alone.
func ofOneMessage(h *httpparse.Header, f *httpparse.Field) bool {
	switch f.ID {
	case httpparse.Age, httpparse.ContentLength, httpparse.Trailer, httpparse.SurrogateKey, httpparse.CacheTag,
		httpparse.ProxyAuthenticate, httpparse.ProxyAuthenticationInfo, httpparse.ProxyAuthorization:
		return true
	default:
		return h.HopByHop(f)
	}
}

func withheld(o *Options, h *httpparse.Header, d *directives, f *httpparse.Field) bool {
	if f.ID == httpparse.SetCookie && o.SetCookie != CookieStore {
		return true
	}
	return f.ID != httpparse.Date && !essential(f.ID) && d.namesField(h, f.Name)
}

// essential reports whether a response would be misread or misused without the field.
func essential(id httpparse.FieldID) bool {
	return id == httpparse.ContentEncoding || id == httpparse.Vary ||
		id == httpparse.CacheControl || id == httpparse.CDNCacheControl
}

// namesEssentialField reports whether the response cannot be stored without its private fields.
func namesEssentialField(h *httpparse.Header, d *directives) bool {
	for i := range h.Fields {
		if f := &h.Fields[i]; essential(f.ID) && d.namesField(h, f.Name) {
			return true
		}
	}
	return false
}

func appendDateLine(dst []byte, prefix string, at int64) []byte {
	return append(httpparse.AppendDate(append(dst, prefix...), at/second), "\r\n"...)
}
