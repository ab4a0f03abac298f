package fetch

import (
	"strconv"

	"larder/httpparse"
	"larder/internal/rules/policy"
)

// This file lists the fields of a request as the origin is to see them.

func named(name string, id httpparse.FieldID) httpparse.Field {
	return httpparse.Field{Name: []byte(name), ID: id}
}

var (
	fieldUpgrade         = named("Upgrade", httpparse.Upgrade)
	fieldConnection      = named("Connection", httpparse.Connection)
	fieldIfNoneMatch     = named("If-None-Match", httpparse.IfNoneMatch)
	fieldIfModifiedSince = named("If-Modified-Since", httpparse.IfModifiedSince)
	fieldAcceptEncoding  = named("Accept-Encoding", httpparse.AcceptEncoding)
	fieldRange           = named("Range", httpparse.Range)
	fieldMaxForwards     = named("Max-Forwards", httpparse.MaxForwards)
	fieldForwardedFor    = named("X-Forwarded-For", httpparse.XForwardedFor)
	fieldForwardedProto  = named("X-Forwarded-Proto", httpparse.XForwardedProto)
	fieldVia             = named("Via", httpparse.Via)
)

func (c *Call) add(f *httpparse.Field, value []byte) {
	c.asked.Fields = append(c.asked.Fields, httpparse.Field{Name: f.Name, Value: value, ID: f.ID})
}

// addText adds a field whose value has been appended to c.text, which gave grown.
func (c *Call) addText(f *httpparse.Field, grown []byte) {
	start := len(c.text)
	c.text = grown
	c.add(f, c.text.Since(start))
}

func (c *Call) listFields() {
	r, o := c.from, &c.order
	c.text = c.text[:0]
	for i := range r.Fields {
		if f := &r.Fields[i]; !r.HopByHop(f) {
			c.passOn(f)
		} else if o.Upgrade && f.ID == httpparse.Upgrade {
			c.add(&fieldUpgrade, f.Value)
		}
	}
	if o.Upgrade {
		c.add(&fieldConnection, fieldUpgrade.Name)
	}
	if !o.plain {
		if codings := r.Hop().ReducedCodings(&r.Request); codings != 0 {
			c.addText(&fieldAcceptEncoding, codings.Append(c.text))
		}
	}
	if o.etag != nil {
		c.add(&fieldIfNoneMatch, o.etag)
	}
	if o.modified != nil {
		c.add(&fieldIfModifiedSince, o.modified)
	}
	if o.ranged {
		c.addText(&fieldRange, appendRange(c.text, o.span))
	}
	c.addText(&fieldForwardedFor, c.appendForwardedFor(c.text))
	c.addText(&fieldForwardedProto, r.Hop().AppendProto(c.text, &r.Request))
	c.addText(&fieldVia, append(c.text, r.Hop().Via(&r.Request)...))
}

func (c *Call) passOn(f *httpparse.Field) {
	r, o, keep := c.from, &c.order, true
	switch f.ID {
	case httpparse.Host, httpparse.ContentLength, httpparse.XForwardedFor, httpparse.XForwardedProto:
		keep = false
	case httpparse.Expect:
		keep = r.Continue && r.Length != 0
	case httpparse.AcceptEncoding:
		keep = !o.plain && r.Hop().ReducedCodings(&r.Request) == 0
	case httpparse.IfModifiedSince, httpparse.Range, httpparse.IfRange:
		keep = !o.Whole
	case httpparse.IfNoneMatch:
		if offered := r.Route.Config.Compress; !o.Whole && len(offered) > 0 {
			c.addText(&fieldIfNoneMatch, policy.AppendOriginETags(c.text, f.Value, policy.AcceptOf(&r.Request).Best(offered)))
			return
		}
		keep = !o.Whole
	case httpparse.MaxForwards:
		if hops := r.HopsLeft(); hops > 0 {
			c.addText(&fieldMaxForwards, strconv.AppendInt(c.text, hops-1, 10))
			return
		}
	default:
	}
	if keep {
		c.add(f, f.Value)
	}
}

func (c *Call) appendForwardedFor(dst []byte) []byte {
	r := c.from
	// What is not withheld comes from a trusted proxy, or from an action.
	for i := 0; r.Has(httpparse.XForwardedFor) && i < len(r.Fields); i++ {
		if f := &r.Fields[i]; f.ID == httpparse.XForwardedFor && len(f.Value) > 0 && !r.HopByHop(f) {
			dst = append(append(dst, f.Value...), ", "...)
		}
	}
	return r.Peer.Address.AppendTo(dst)
}

func appendRange(dst []byte, span policy.Span) []byte {
	dst = append(strconv.AppendInt(append(dst, "bytes="...), span.Start, 10), '-')
	if span.End >= 0 {
		dst = strconv.AppendInt(dst, span.End-1, 10)
	}
	return dst
}
