package policy

import (
	"bytes"

	"larder/httpparse"
)

// A Hop is how a request reached the cache. The origin is told in fields that the request does not
// have, and may vary on them like on any other.
type Hop struct {
	HTTPS, HTTP2 bool
	// Offered lists the codings that the cache makes itself.
	Offered []Coding
}

// HidesCodings reports whether the origin is not shown Accept-Encoding, so that one plain body serves every coding on offer.
func (h Hop) HidesCodings(req *httpparse.Request) bool {
	return len(h.Offered) > 0 && !WantsOtherCoding(req, h.Offered) && !SignsFields(req)
}

// ReducedCodings returns what the origin is shown in place of Accept-Encoding. It is empty if the field is hidden or left as it is.
func (h Hop) ReducedCodings(req *httpparse.Request) CodingSet {
	if len(h.Offered) == 0 {
		return 0
	}
	if set := otherCodings(req, h.Offered); set != 0 && !SignsFields(req) {
		return set
	}
	return 0
}

// AppendProto appends the X-Forwarded-Proto that the origin sees: an action's, or else the scheme.
func (h Hop) AppendProto(dst []byte, req *httpparse.Request) []byte {
	for i := len(req.Fields) - 1; i >= 0 && req.Has(httpparse.XForwardedProto); i-- {
		if f := &req.Fields[i]; f.ID == httpparse.XForwardedProto && f.Inserted() && len(f.Value) > 0 {
			return append(dst, f.Value...)
		}
	}
	if h.HTTPS {
		return append(dst, "https"...)
	}
	return append(dst, "http"...)
}

// Via returns the member that the cache adds to Via (RFC 9110 7.6.3).
func (h Hop) Via(req *httpparse.Request) string {
	switch {
	case h.HTTP2:
		return "2 larder"
	case req.Minor == 0:
		return "1.0 larder"
	}
	return "1.1 larder"
}

// Passes returns how often a request has been through a Larder, this one or another. They all go by one name in Via,
// so that a response which varies on it serves every node and outlasts a restart.
func Passes(req *httpparse.Request) (n int) {
	if req.Has(httpparse.Via) {
		for member := range elements(&req.Header, httpparse.Via) {
			if bytes.HasSuffix(member, []byte(" larder")) {
				n++
			}
		}
	}
	return n
}
