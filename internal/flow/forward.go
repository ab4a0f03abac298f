package flow

import (
	"bytes"
	"net/netip"
	"strconv"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/origin/upstream"
	"larder/internal/rules/policy"
)

// newCall returns a call, not yet started, for the request as the origin is to see it.
func (x *Exchange) newCall(o *order) *call {
	r, c := &x.request, x.worker.newCall()
	o.plain = len(x.route.Config.Compress) > 0 && len(x.searches) > 0
	c.Request = upstream.Request{
		Head:       x.appendRequestHead(c.Head[:0], o),
		Chunked:    r.Length == httpparse.Chunked,
		Idempotent: idempotent(r.Method),
		NoContent:  x.head,
		Continue:   r.Continue,
		Upgrade:    o.upgrade,
		Session:    x.peer.session,
	}
	src, dst := x.addresses()
	x.pool().Aim(&c.Request, r, src, dst)
	if c.Chunked && len(x.gathered) > 0 {
		c.Head = append(strconv.AppendInt(c.Head, int64(len(x.gathered)), 16), "\r\n"...)
		c.Head = append(append(c.Head, x.gathered...), "\r\n"...)
	} else {
		c.Head = append(c.Head, x.gathered...)
	}
	if r.Length != int64(len(x.gathered)) {
		c.Body = &x.client
	}
	return c
}

// addresses returns the client's address and, if the upstream is told it, the one that the client connected to.
func (x *Exchange) addresses() (src, dst netip.AddrPort) {
	if up := x.route.Config.Upstream; up != nil && up.SendProxy != 0 {
		_, dst = x.peer.Addresses()
	}
	if x.env.Src != x.peer.address {
		return netip.AddrPortFrom(x.env.Src, 0), dst
	}
	return netip.AddrPortFrom(x.env.Src, x.peer.port), dst
}

func idempotent(method []byte) bool {
	switch string(method) {
	case "GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE":
		return true
	}
	return false
}

func (x *Exchange) appendRequestHead(dst []byte, o *order) []byte {
	r, up := &x.request, x.route.Config.Upstream
	dst = append(append(append(dst, r.Method...), ' '), forwardedPath(r)...)
	if r.Query != nil {
		dst = append(append(dst, '?'), r.Query...)
	}
	dst = append(dst, " HTTP/1.1\r\n"...)
	switch first := up.Servers[0].Address; {
	case up.Host != "":
		dst = msg.AppendField(dst, "Host", up.Host)
	case r.Host != nil:
		dst = msg.AppendField(dst, "Host", r.Host)
	case first.Network == "tcp":
		dst = msg.AppendField(dst, "Host", first.Addr)
	default:
		dst = msg.AppendField(dst, "Host", "localhost")
	}
	for i := range r.Fields {
		if f := &r.Fields[i]; !r.HopByHop(f) {
			dst = x.appendRequestField(dst, f, o)
		}
	}
	if o.upgrade {
		dst = appendUpgrade(dst, &r.Header)
	}
	if o.validate {
		dst = x.appendValidators(dst)
	}
	if o.ranged {
		dst = appendRange(dst, o.span)
	}
	if r.Length != 0 || r.Has(httpparse.ContentLength) || r.Has(httpparse.TransferEncoding) || expectsContent(r.Method) {
		dst = msg.AppendFraming(dst, r.Length)
	}
	return append(x.appendForwarding(dst), "\r\n"...)
}

// forwardedPath is "*" for OPTIONS to an absolute target with neither path nor query (RFC 9112 3.2.4).
func forwardedPath(r *httpparse.Request) []byte {
	if string(r.Method) == "OPTIONS" && string(r.Path) == "/" && r.Query == nil && r.Target[0] != '/' && bytes.Count(r.Target, r.Path) == len("//") {
		return []byte("*")
	}
	return r.Path
}

// expectsContent reports whether a request states its length even if that is 0 (RFC 9110 8.6).
// An HTTP/2 client has no need to, and some origins answer 411 without it.
func expectsContent(method []byte) bool {
	return string(method) == "POST" || string(method) == "PUT" || string(method) == "PATCH"
}

func (x *Exchange) appendRequestField(dst []byte, f *httpparse.Field, o *order) []byte {
	r, keep := &x.request, true
	switch f.ID {
	case httpparse.Host, httpparse.ContentLength, httpparse.XForwardedFor, httpparse.XForwardedProto:
		keep = false
	case httpparse.Expect:
		keep = r.Continue && r.Length != 0
	case httpparse.AcceptEncoding:
		keep = !o.plain
	case httpparse.IfModifiedSince, httpparse.Range, httpparse.IfRange:
		keep = !o.whole
	case httpparse.IfNoneMatch:
		if keep = !o.whole; keep && len(x.route.Config.Compress) > 0 {
			return x.appendOriginTags(dst, f)
		}
	case httpparse.MaxForwards:
		if hops := hopsLeft(r); hops > 0 {
			return append(strconv.AppendInt(append(dst, "Max-Forwards: "...), hops-1, 10), "\r\n"...)
		}
	default:
	}
	if keep {
		dst = msg.AppendField(dst, f.Name, f.Value)
	}
	return dst
}

// hopsLeft returns Max-Forwards where it applies (RFC 9110 7.6.2), and else -1.
func hopsLeft(r *httpparse.Request) int64 {
	hops, ok := httpparse.ParseSeconds(r.Get(httpparse.MaxForwards))
	if !ok || string(r.Method) != "OPTIONS" && string(r.Method) != "TRACE" {
		return -1
	}
	return int64(hops)
}

func (x *Exchange) hop() policy.Hop { return policy.Hop{HTTPS: x.env.HTTPS, HTTP2: x.env.Link.HTTP2} }

func (x *Exchange) appendForwarding(dst []byte) []byte {
	r := &x.request
	dst = append(dst, "X-Forwarded-For: "...)
	// What is not withheld comes from a trusted proxy, or from an action.
	for i := 0; r.Has(httpparse.XForwardedFor) && i < len(r.Fields); i++ {
		if f := &r.Fields[i]; f.ID == httpparse.XForwardedFor && len(f.Value) > 0 && !r.HopByHop(f) {
			dst = append(append(dst, f.Value...), ", "...)
		}
	}
	dst = append(x.peer.address.AppendTo(dst), "\r\nX-Forwarded-Proto: "...)
	dst = append(x.hop().AppendProto(dst, r), "\r\n"...)
	return msg.AppendField(dst, "Via", x.hop().Via(r))
}

// appendValidators leaves out those that the cache has made up, which would mean nothing to the origin.
func (x *Exchange) appendValidators(dst []byte) []byte {
	stored, f := x.storedFields(), &x.object.Freshness
	if f.OriginETag() {
		dst = msg.AppendField(dst, "If-None-Match", stored.Get(httpparse.ETag))
	}
	if f.OriginLastModified() {
		dst = msg.AppendField(dst, "If-Modified-Since", stored.Get(httpparse.LastModified))
	}
	return dst
}

func appendRange(dst []byte, span policy.Span) []byte {
	dst = append(strconv.AppendInt(append(dst, "Range: bytes="...), span.Start, 10), '-')
	if span.End >= 0 {
		dst = strconv.AppendInt(dst, span.End-1, 10)
	}
	return append(dst, "\r\n"...)
}
