package filter

import (
	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/flow/filter/transcode"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/netpoll"
)

// minCompressed is the smallest body that is worth compressing.
const minCompressed = 256

var (
	nameVary            = []byte("Vary")
	nameContentEncoding = []byte("Content-Encoding")
	acceptEncoding      = []byte("Accept-Encoding")
)

// Coding gives a response the content coding that its client has asked for.
// Any field of a response that it reads or changes must be in codingNames.
type Coding struct {
	From, To policy.Coding
	// Varies says that the response depends on Accept-Encoding, which the origin does not say.
	Varies bool
	// Size is that of the body in the new coding, or negative if it is not known.
	Size int64

	recoder *Recoder // once Open has been called
}

// Recodes reports whether the client gets another coding than the origin's.
func (c *Coding) Recodes() bool { return c.To != c.From }

// Negotiate chooses To for a response with these fields. A 205 stays as it is, since even the coding of
// nothing is content (RFC 9110 15.3.6).
func (c *Coding) Negotiate(route *config.Route, r *httpparse.Request, status int, size int64, h *httpparse.Header, now int64) {
	if c.From == policy.Unknown || !msg.HasContent(status) || status == 205 {
		return
	}
	switch accept := policy.AcceptOf(r); {
	case c.From != policy.Identity:
		if !accept.Allows(c.From) {
			c.To = policy.Identity
		}
	case status != 206 && size >= 0 && size < minCompressed || !policy.MatchType(route.CompressTypes, h.Get(httpparse.ContentType)):
		return
	case !r.Has(httpparse.Range) && status != 206 || resumesByDate(r, now):
		c.To = accept.Best(route.Compress)
	}
	c.Varies = !msg.Lists(h, httpparse.Vary, "accept-encoding") && !msg.Lists(h, httpparse.Vary, "*")
}

// resumesByDate reports whether a date guards the range. Every coding has the same Last-Modified, so
// that cannot show that the bytes which the client has are the plain ones (RFC 9110 8.8.1).
func resumesByDate(r *httpparse.Request, now int64) bool {
	guard := r.Get(httpparse.IfRange)
	if guard == nil && !r.Has(httpparse.IfMatch) {
		guard = r.Get(httpparse.IfUnmodifiedSince)
	}
	_, dated := httpparse.ParseDate(guard, now/1000)
	return dated && r.Length == 0 && string(r.Method) == "GET"
}

// NegotiateNotModified is Negotiate for an origin's 304, which stands for a rendition if that is what the client's tag named.
func (c *Coding) NegotiateNotModified(route *config.Route, r *httpparse.Request, h *httpparse.Header) {
	coding := policy.AcceptOf(r).Best(route.Compress)
	if policy.NamesRendition(r, h.Get(httpparse.ETag), coding) {
		c.From, c.To = policy.Unknown, coding
	}
	// A Vary in it replaces the one that the client has stored, perhaps with a rendition that has no tag.
	mayBeCoded := c.Recodes() || coding != policy.Identity && h.Has(httpparse.Vary)
	c.Varies = mayBeCoded && !msg.Lists(h, httpparse.Vary, "accept-encoding")
}

// Head implements Filter.
func (c *Coding) Head(h *Head) {
	if c.Varies {
		addToVary(h)
	}
	if !c.Recodes() {
		return
	}
	h.DeleteFunc(func(f *httpparse.Field) bool {
		if f.ID == httpparse.ETag {
			f.Value = h.Value(policy.AppendRenditionETag(h.Text, f.Value, c.To))
			return len(f.Value) == 0
		}
		return f.ID == httpparse.AcceptRanges || f.ID == httpparse.Trailer || f.ID == httpparse.ContentEncoding || digests(f)
	})
	if h.Length = c.Size; c.To != policy.Identity && h.Status != 304 {
		h.Add(nameContentEncoding, h.Value(append(h.Text, c.To.String()...)))
	}
}

func addToVary(h *Head) {
	for i := 0; h.Has(httpparse.Vary) && i < len(h.Fields); i++ {
		if f := &h.Fields[i]; f.ID == httpparse.Vary && len(f.Value) > 0 {
			f.Value = h.Value(append(append(append(h.Text, f.Value...), ", "...), acceptEncoding...))
			return
		}
	}
	h.Add(nameVary, acceptEncoding)
}

// Open has Wrap convert the body as it passes, for this task. Without it, the caller has the body in the new coding
// from elsewhere. It reports false if too many are being converted. live is as for Recoder.Start.
func (c *Coding) Open(codecs *transcode.Pool, task *netpoll.Task, live bool) bool {
	if c.recoder = NewRecoder(codecs, c.From, c.To); c.recoder != nil {
		c.recoder.Start(task, nil, live)
	}
	return c.recoder != nil
}

// Wrap implements Filter.
func (c *Coding) Wrap(body msg.Body) msg.Body {
	if c.recoder == nil {
		return body
	}
	c.recoder.input = body
	return c.recoder
}

// Close undoes Open.
func (c *Coding) Close() {
	if r := c.recoder; r != nil {
		c.recoder = nil
		r.Close()
	}
}
