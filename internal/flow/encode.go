package flow

import (
	"math"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// minCompressed is the smallest body that is worth compressing.
const minCompressed = 256

// negotiate chooses the answer's coding for a response with these fields. A 205 stays as it is, since
// even the coding of nothing is content (RFC 9110 15.3.6).
func (x *Exchange) negotiate(h *httpparse.Header, noTransform bool) {
	a, route := &x.answer, x.route.Config
	if noTransform || a.coding == policy.Unknown || !msg.HasContent(a.status) || a.status == 205 {
		return
	}
	want := a.coding
	switch accept := policy.AcceptOf(&x.request); {
	case a.coding != policy.Identity:
		if !accept.Allows(a.coding) {
			want = policy.Identity
		}
	case a.status != 206 && a.size >= 0 && a.size < minCompressed || !policy.MatchType(route.CompressTypes, h.Get(httpparse.ContentType)):
		return
	case !x.request.Has(httpparse.Range) && a.status != 206 || x.resumesByDate():
		want = accept.Best(route.Compress)
	}
	a.varies = !lists(h, httpparse.Vary, "accept-encoding") && !lists(h, httpparse.Vary, "*")
	a.coding, a.recoded = want, want != a.coding
}

// resumesByDate reports whether a date guards the range. Every coding has the same Last-Modified, so
// that cannot show that the bytes which the client has are the plain ones (RFC 9110 8.8.1).
func (x *Exchange) resumesByDate() bool {
	r := &x.request
	guard := r.Get(httpparse.IfRange)
	if guard == nil && !r.Has(httpparse.IfMatch) {
		guard = r.Get(httpparse.IfUnmodifiedSince)
	}
	_, dated := httpparse.ParseDate(guard, x.now()/1000)
	return dated && r.Length == 0 && string(r.Method) == "GET"
}

// negotiatePassed leaves alone what the origin has encoded for this very client. A page from memcached was encoded for nobody in particular.
func (x *Exchange) negotiatePassed(r *httpparse.Response) {
	a := &x.answer
	switch {
	case r.Status == 304:
		// It stands for the rendition if that is what the client's tag named.
		coding := policy.AcceptOf(&x.request).Best(x.route.Config.Compress)
		a.recoded = policy.NamesRendition(&x.request, r.Get(httpparse.ETag), coding)
		// A Vary in it replaces the one that the client has stored, perhaps with a rendition that has no tag.
		mayBeCoded := a.recoded || coding != policy.Identity && r.Has(httpparse.Vary)
		a.coding, a.varies = coding, mayBeCoded && !lists(&r.Header, httpparse.Vary, "accept-encoding")
	case a.coding == policy.Identity || x.page:
		x.negotiate(&r.Header, policy.NoTransform(&r.Header) || policy.NoTransform(&x.request.Header))
	}
}

// appendOriginTags forwards If-None-Match with the tags that the origin knows.
func (x *Exchange) appendOriginTags(dst []byte, f *httpparse.Field) []byte {
	coding := policy.AcceptOf(&x.request).Best(x.route.Config.Compress)
	dst = policy.AppendOriginETags(append(dst, "If-None-Match: "...), f.Value, coding)
	return append(dst, "\r\n"...)
}

// recodePassed converts a response as it passes. If too many are being converted, one that is plain
// is sent so, and for any other it reports false.
func (x *Exchange) recodePassed(from policy.Coding) bool {
	a := &x.answer
	if x.recoder = x.worker.newRecoder(from, a.coding); x.recoder == nil {
		a.coding, a.recoded = from, false
		return from == policy.Identity
	}
	x.recoder.start(x.task, x.call, !x.page)
	x.body = x.recoder
	return true
}

// beginConversion looks for the object's body in the answer's coding. A rendition is an object of
// its own, made once by a fill whose source is a codec, so it is shared while it is being made, and
// delivered like any other.
func (x *Exchange) beginConversion() step {
	s := &x.renditions
	s.Key = x.object.AppendRenditionKey(s.Key[:0], x.answer.coding)
	s.Begin(x.cache(), nil, x.task, x.rule.Config.Place)
	return converting
}

func (x *Exchange) convert() step {
	s := &x.renditions
	if s.Waiting() {
		if landed, _, _ := s.Answered(); !landed {
			return waiting
		}
		s.End()
	}
	result := s.Find(&x.rendition, x.now())
	switch {
	case result == cache.Pending:
		return waiting
	case x.head:
		return x.writeStoredHead()
	case result == cache.Found:
		s.End()
	case s.Leading():
		return x.makeRendition()
	case s.Join(&x.rendition, true) != cache.Streamer:
		return converting
	}
	return x.openRendition()
}

func (x *Exchange) makeRendition() step {
	o, a := &x.object, &x.answer
	if next, ok := x.secure(); !ok {
		return next
	}
	source := x.worker.newRecoder(o.Coding, a.coding)
	if source == nil {
		x.renditions.End()
		if o.Coding != policy.Identity {
			return x.reply(errNoDecoder)
		}
		a.coding, a.recoded = o.Coding, false
		x.reader.Select(0, o.Size, math.MaxInt64, false)
		return announcing
	}
	terms := x.Terms()
	terms.Expires, terms.DiskExpires = terms.PartsExpire, terms.PartsExpire
	fill, _ := x.renditions.Store(&x.rendition, &cache.Response{
		Object: cache.Object{Status: 200, Size: -1, Coding: a.coding, Rule: o.Rule}, Terms: terms, End: -1,
	})

	// The codec reads through an exchange of its own, as this one's client may leave.
	y := x.fork(fill.Task())
	y.rule, y.search, y.object = x.rule, y.searchFor(x.rule, x.request.Method), o.Share()
	y.reader.Open(y.search, &y.object, y)
	y.reader.Secure(0, -1)
	y.reader.Select(0, y.object.Size, math.MaxInt64, false)
	source.owner = y
	source.start(fill.Task(), &y.reader, o.Arriving())
	fill.Start(source)
	return x.openRendition()
}

func (x *Exchange) openRendition() step {
	x.reader.Close(true)
	x.reader.Open(&x.renditions, &x.rendition, nil)
	if possible, _ := x.reader.Secure(0, -1); !possible {
		x.dropIncomplete()
		return x.restart()
	}
	x.reader.Select(0, x.rendition.Size, math.MaxInt64, false)
	return announcing
}
