package flow

import (
	"bytes"
	"net/netip"
	"strconv"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/origin"
	"larder/internal/rules/policy"
)

// outbound is a request for an origin, and the memory of its fields.
type outbound struct {
	origin.Request
	lines []byte
}

// fill makes the request as the origin is to see it.
func (out *outbound) fill(x *Exchange, o *order) *origin.Request {
	r := &x.request
	o.plain = len(x.route.Config.Compress) > 0 && len(x.searches) > 0
	out.Request = origin.Request{
		Method: r.Method, Path: forwardedPath(r), Query: r.Query, Host: r.Host, Fields: out.Fields[:0],
		Length: r.Length, StatesLength: r.Has(httpparse.ContentLength) || r.Has(httpparse.TransferEncoding),
		Gathered: x.gathered, Continue: r.Continue, Upgrade: o.upgrade, Env: &x.env, Session: x.peer.session,
	}
	out.Src, out.Dst = x.addresses()
	if r.Length != int64(len(x.gathered)) {
		out.Body = &x.client
	}
	out.lines = x.appendRequestFields(out.lines[:0], o)
	for line := range bytes.Lines(out.lines) {
		colon := bytes.IndexByte(line, ':')
		out.Fields = append(out.Fields, httpparse.Field{Name: line[:colon], Value: line[colon+2 : len(line)-2]})
	}
	return &out.Request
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

func (x *Exchange) appendRequestFields(dst []byte, o *order) []byte {
	r := &x.request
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
	return x.appendForwarding(dst)
}

// forwardedPath is "*" for OPTIONS to an absolute target with neither path nor query (RFC 9112 3.2.4).
func forwardedPath(r *httpparse.Request) []byte {
	if string(r.Method) == "OPTIONS" && string(r.Path) == "/" && r.Query == nil && r.Target[0] != '/' && bytes.Count(r.Target, r.Path) == len("//") {
		return []byte("*")
	}
	return r.Path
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
