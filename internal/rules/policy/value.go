package policy

import "larder/httpparse"

// ValueFreshness returns the freshness of a value that req writes now, and when it expires, or Never.
// Under Auto the request's s-maxage or max-age is the lifetime, or else DefaultTTL.
func ValueFreshness(o *Options, req *httpparse.Request, now int64) (_ Freshness, expires int64) {
	var d directives
	d.readCacheControl(&req.Header)
	f := Freshness{birth: now, expires: Never}
	switch {
	case !o.Auto && o.TTL > 0:
		f.setLifetime(now, o.TTL.Milliseconds())
	case !o.Auto:
	case d.has(sMaxAge):
		f.setLifetime(now, d.millis(sMaxAge))
	case d.has(maxAge):
		f.setLifetime(now, d.millis(maxAge))
	case o.DefaultTTL > 0:
		f.setLifetime(now, o.DefaultTTL.Milliseconds())
	}
	return f, f.expires
}

// HasPreconditions reports whether req has conditions for PreconditionsHold to judge.
func HasPreconditions(req *httpparse.Request) bool {
	return req.Has(httpparse.IfMatch) || req.Has(httpparse.IfUnmodifiedSince) || req.Has(httpparse.IfNoneMatch) && !isGetOrHead(req)
}

// PreconditionsHold judges, as an origin server does, the conditions whose failure is a 412 (RFC 9110
// 13.2.2). v describes the present value, and is nil if there is none.
func PreconditionsHold(req *httpparse.Request, v *Validators, now int64) bool {
	if v == nil && isGetOrHead(req) {
		return true // the 404 comes first (RFC 9110 13.2.1)
	}
	if req.Has(httpparse.IfMatch) {
		if v == nil || !namesTag(req, httpparse.IfMatch, v.ETag, strongMatch) {
			return false
		}
	} else if since, ok := httpparse.ParseDate(single(&req.Header, httpparse.IfUnmodifiedSince), now/second); ok && v != nil && v.Modified > since {
		return false
	}
	return v == nil || isGetOrHead(req) || !namesTag(req, httpparse.IfNoneMatch, v.ETag, weakMatch)
}

// BornMilli is Born in Unix milliseconds.
func (f *Freshness) BornMilli() int64 { return f.birth }

// SetBorn dates a value, whose expiry stays as it is.
func (f *Freshness) SetBorn(milli int64) { f.birth = milli }

// Born returns when the response was made or the value written, in Unix seconds.
func (f *Freshness) Born() int64 { return f.birth / second }
