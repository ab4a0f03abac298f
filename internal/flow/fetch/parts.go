package fetch

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/flow/lookup"
	"larder/internal/flow/request"
	"larder/internal/msg"
	"larder/internal/origin"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// maxOtherVersions bounds the servers that are asked in vain for a version whose own server is not known.
const maxOtherVersions = 16

// The failures of a fetch of parts, besides cache.ErrChanged and the origin's own.
var (
	// ErrPartRefused says something of one request, and nothing of the object.
	ErrPartRefused = &httpparse.Error{Status: 502, Reason: "the origin refused a part of the object"}
	// ErrWrongRange is also for a relayed response.
	ErrWrongRange = &httpparse.Error{Status: 502, Reason: "the origin sent another range than it was asked for"}
)

// A version is what tells one version of a joinable object from another.
type version struct {
	field     httpparse.FieldID
	validator []byte
	size      int64
	coding    policy.Coding
	vary      []byte
}

func versionOf(l *lookup.Lookup) version {
	v := version{field: httpparse.LastModified, size: l.Object.Size, coding: l.Object.Coding}
	if l.Object.Freshness.OriginETag() {
		v.field = httpparse.ETag
	}
	v.validator = bytes.Clone(l.Fields().Get(v.field))
	v.vary = policy.AppendVaryNames(nil, &httpparse.Response{Header: *l.Fields()})
	return v
}

func (v version) matches(r *httpparse.Response, size int64) bool {
	return size == v.size && len(v.validator) > 0 && bytes.Equal(r.Get(v.field), v.validator) &&
		policy.CodingOf(&r.Header) == v.coding && bytes.Equal(policy.AppendVaryNames(nil, r), v.vary)
}

// A partSource is the body of a request for missing parts. It yields nothing until the response
// has proved to be of the version that is stored. An origin may send less than it was asked for
// (RFC 9110 15.3.7), and is then asked for the rest.
type partSource struct {
	request request.Copy
	call    Call
	fill    *cache.Fill
	version version
	server  origin.ServerID   // that has had this version; 0 if that is not known
	others  []origin.ServerID // that have another

	span    policy.Span // what is still to be yielded
	checked bool
	skip    int64
	sent    int64 // where the checked response ends
}

func newPartSource(r *request.Request, l *lookup.Lookup, fill *cache.Fill, span policy.Span) *partSource {
	s := &partSource{fill: fill, version: versionOf(l), server: origin.ServerID(r.Cache().Server(&l.Object)), span: span}
	s.request.Set(r, fill.Task())
	s.call.from = &s.request.Request
	return s
}

func (s *partSource) Peek() ([]byte, error) {
	if s.checked && s.span.Start == s.sent {
		s.call.Close()
		s.checked = false
	}
	for !s.checked {
		if s.call.Call == nil && !s.ask() {
			return nil, cache.ErrChanged
		}
		switch r, failure := s.call.Response(); {
		case failure != nil && len(s.others) > 0:
			return nil, cache.ErrChanged
		case failure != nil:
			return nil, failure
		case r == nil:
			return nil, nil
		case r.Status >= 200:
			if err := s.accept(r); err != nil {
				return nil, err
			}
		}
	}
	p, err := msg.PeekPast(s.call.Call, &s.skip)
	return p[:min(int64(len(p)), s.sent-s.span.Start)], err
}

// ask reports false on a route without servers: another with the same cache_key has stored the object.
func (s *partSource) ask() bool {
	r := &s.request.Request
	servers := r.Destination().Servers
	plain := len(r.Route.Config.Compress) > 0 && s.version.coding == policy.Identity || r.Hop().HidesCodings(&r.Request)
	if servers != nil {
		s.call.start(servers[r.Loop.Index], r, Order{
			Whole: true, plain: plain, ranged: true, span: s.span, prefer: s.server, avoid: s.others,
		})
	}
	return servers != nil
}

// accept goes on to another server if one that is not known to have had the version has another.
func (s *partSource) accept(r *httpparse.Response) error {
	from, err := s.call.Source().ID, s.check(r)
	switch {
	case err == nil:
		s.checked, s.server, s.others = true, from, nil
		s.fill.NoteServer(uint32(from))
	case err == cache.ErrChanged && from != s.server && len(s.others) < maxOtherVersions: //nolint:errorlint // check returns it bare
		s.call.Close()
		s.others = append(s.others, from)
		return nil
	}
	return err
}

func (s *partSource) check(r *httpparse.Response) error {
	asked := &s.request.Request
	switch {
	case r.Status < 300 && policy.Personal(asked.Options(), asked.Has(httpparse.Authorization), r):
		return cache.ErrChanged // whatever its validator says, it is not the object that everyone may have
	case r.Status == 206:
		start, length, size, ok := httpparse.ParseContentRange(r.Get(httpparse.ContentRange))
		if !ok || !s.version.matches(r, size) {
			return cache.ErrChanged
		}
		if start > s.span.Start || start+length <= s.span.Start || r.Length >= 0 && r.Length != length {
			return ErrWrongRange
		}
		s.skip, s.sent = s.span.Start-start, start+length
		return nil
	case r.Status == 200 && s.version.matches(r, r.Length): // it ignores ranges, so the rest is best taken now
		s.skip, s.sent = s.span.Start, r.Length
		s.fill.RunToEnd()
		return nil
	case r.Status >= 500:
		return errOriginFailing
	case policy.RefusesRequest(&asked.Request, r.Status) || r.Status == 412 || r.Status == 417:
		return ErrPartRefused
	}
	return cache.ErrChanged
}

func (s *partSource) ReadInto(p []byte) int {
	if !s.checked || s.skip > 0 {
		return 0
	}
	n := s.call.ReadInto(p[:min(int64(len(p)), s.sent-s.span.Start)])
	s.span.Start += int64(n)
	return n
}

func (s *partSource) Discard(n int) {
	s.call.Discard(n)
	s.span.Start += int64(n)
}

func (s *partSource) Trailer() []byte { return nil }
func (s *partSource) Close()          { s.call.Close() }
