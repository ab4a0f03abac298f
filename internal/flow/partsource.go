package flow

import (
	"bytes"
	"slices"

	"larder/httpparse"
	"larder/internal/origin"
	"larder/internal/rules/acl"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// A version is what tells one version of a joinable object from another.
type version struct {
	field     httpparse.FieldID
	validator []byte
	size      int64
	coding    policy.Coding
	vary      []byte
}

func (x *Exchange) version() version {
	v := version{field: httpparse.LastModified, size: x.object.Size, coding: x.object.Coding}
	if x.object.Freshness.OriginETag() {
		v.field = httpparse.ETag
	}
	v.validator = bytes.Clone(x.storedFields().Get(v.field))
	v.vary = policy.AppendVaryNames(nil, &httpparse.Response{Header: x.fields})
	return v
}

func (v version) matches(r *httpparse.Response, size int64) bool {
	return size == v.size && len(v.validator) > 0 && bytes.Equal(r.Get(v.field), v.validator) &&
		policy.CodingOf(&r.Header) == v.coding && bytes.Equal(policy.AppendVaryNames(nil, r), v.vary)
}

// FetchParts implements cache.Origin.
func (x *Exchange) FetchParts(fill *cache.Fill, start, end int64) {
	if x.route.Config.Upstream == nil {
		fill.Start(&noOrigin{}) // another route with the same cache_key has stored the object
		return
	}
	span := policy.Span{Start: start, End: end}
	source := x.newPartSource(nil, new(outbound).fill(x, &order{whole: true, ranged: true, span: span}), fill, span)
	source.Call = source.from.Start(source.request, fill.Task())
	fill.Start(source)
}

// noOrigin is the source of parts on a route that has no upstream to ask.
type noOrigin struct{ text }

func (*noOrigin) Peek() ([]byte, error) { return nil, cache.ErrChanged }
func (*noOrigin) Close()                {}

// A partSource is the body of a request for missing parts. It yields nothing until the response
// has proved to be of the version that is stored. An origin may send less than it was asked for
// (RFC 9110 15.3.7), and is then asked for the rest.
type partSource struct {
	origin.Call
	request *origin.Request
	fill    *cache.Fill
	version version
	options *policy.Options
	signed  bool // the request has Authorization
	from    origin.Origin
	span    policy.Span // what is still to be yielded
	checked bool
	skip    int64
	sent    int64 // where the checked response ends
}

func (x *Exchange) newPartSource(c origin.Call, r *origin.Request, fill *cache.Fill, span policy.Span) *partSource {
	return &partSource{
		Call: c, request: cloneRequest(r), fill: fill, version: x.version(), options: x.options(),
		signed: x.request.Has(httpparse.Authorization), from: x.upstream(), span: span,
	}
}

func (s *partSource) Peek() ([]byte, error) {
	if s.checked && s.span.Start == s.sent {
		s.askForRest()
	}
	for !s.checked {
		r, failure := s.Response()
		switch {
		case failure != nil:
			return nil, failure
		case r == nil:
			return nil, nil
		case r.Status < 200:
			continue
		}
		if err := s.check(r); err != nil {
			return nil, err
		}
		s.checked = true
	}
	p, err := peekPast(s.Call, &s.skip)
	return p[:min(int64(len(p)), s.sent-s.span.Start)], err
}

func (s *partSource) ReadInto(p []byte) int {
	if !s.checked || s.skip > 0 {
		return 0
	}
	n := s.Call.ReadInto(p[:min(int64(len(p)), s.sent-s.span.Start)])
	s.span.Start += int64(n)
	return n
}

func (s *partSource) Discard(n int) {
	s.Call.Discard(n)
	s.span.Start += int64(n)
}

// askForRest sends the request again with another range. The exchange that made it may be over.
func (s *partSource) askForRest() {
	s.Close()
	for i := range s.request.Fields {
		if f := &s.request.Fields[i]; string(f.Name) == "Range" {
			f.Value = bytes.TrimSpace(appendRange(nil, s.span)[len("Range:"):])
		}
	}
	s.Call, s.checked = s.from.Start(s.request, s.fill.Task()), false
}

// cloneRequest returns a request that outlasts its exchange.
func cloneRequest(r *origin.Request) *origin.Request {
	cloneFields := func(fields []httpparse.Field) []httpparse.Field {
		fields = slices.Clone(fields)
		for i := range fields {
			fields[i].Name, fields[i].Value = bytes.Clone(fields[i].Name), bytes.Clone(fields[i].Value)
		}
		return fields
	}
	c, asked := *r, r.Env.Request
	c.Method, c.Path, c.Query, c.Host = bytes.Clone(r.Method), bytes.Clone(r.Path), bytes.Clone(r.Query), bytes.Clone(r.Host)
	c.Fields, c.Gathered = cloneFields(r.Fields), bytes.Clone(r.Gathered)
	c.Env = &acl.Env{Request: &httpparse.Request{Path: c.Path, Query: c.Query}}
	c.Env.Request.Fields = cloneFields(asked.Fields)
	return &c
}

func (s *partSource) check(r *httpparse.Response) error {
	if r.Status < 300 && policy.Personal(s.options, s.signed, r) {
		return cache.ErrChanged // whatever its validator says, it is not the object that everyone may have
	}
	switch r.Status {
	case 206:
		start, length, size, ok := httpparse.ParseContentRange(r.Get(httpparse.ContentRange))
		if !ok || !s.version.matches(r, size) {
			return cache.ErrChanged
		}
		if start > s.span.Start || start+length <= s.span.Start || r.Length >= 0 && r.Length != length {
			return errWrongRange
		}
		s.skip, s.sent = s.span.Start-start, start+length
	case 200: // it ignores ranges, so the rest is best taken now
		if !s.version.matches(r, r.Length) {
			return cache.ErrChanged
		}
		s.skip, s.sent = s.span.Start, r.Length
		s.fill.RunToEnd()
	case 404, 410, 416:
		return cache.ErrChanged
	default:
		if r.Status >= 500 {
			return errOriginFailing
		} else if r.Status >= 400 {
			return errPartRefused // that says something of one client, and nothing of the object
		}
		return cache.ErrChanged
	}
	return nil
}
