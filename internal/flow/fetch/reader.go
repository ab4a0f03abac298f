package fetch

import (
	"errors"
	"math"

	"larder/internal/flow/lookup"
	"larder/internal/flow/request"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
	"larder/netpoll"
)

// A Reader reads the object of a lookup, and fetches the parts that it lacks.
type Reader struct {
	cache.Reader
	request *request.Request
	lookup  *lookup.Lookup
}

// Open starts to read. Both r and l outlast the reader.
func (b *Reader) Open(r *request.Request, l *lookup.Lookup) {
	b.request, b.lookup = r, l
	b.Reader.Open(l.Search, &l.Object, b)
}

// Secure is cache.Reader's for these spans, or with none for the whole. It drops an object that is of no use any more,
// and notes in the request's outcome that parts are missing.
func (b *Reader) Secure(spans []policy.Span) (possible, stored bool) {
	l, extent := b.lookup, policy.Span{End: -1}
	for i, span := range spans {
		if i == 0 || span.Start < extent.Start {
			extent.Start = span.Start
		}
		extent.End = max(extent.End, span.End)
	}
	possible, stored = b.Reader.Secure(extent.Start, extent.End)
	if !stored && len(spans) > 1 && l.Object.Joinable {
		stored = true // what lies between the spans is of no concern
		for _, span := range spans {
			_, has := b.Reader.Secure(span.Start, span.End)
			stored = stored && has
		}
	}
	if outcome := &b.request.Outcome; !possible {
		l.Search.Drop(&l.Object)
	} else if !stored && outcome.Forward == policy.Hit {
		outcome.Forward, outcome.Stored = policy.ForwardPartial, true
	}
	return possible, stored
}

// DropIfIncomplete removes the object if err says that a part of it is gone for good.
func (b *Reader) DropIfIncomplete(err error) {
	if errors.Is(err, cache.ErrIncomplete) {
		b.lookup.Search.Drop(&b.lookup.Object)
	}
}

// Terms implements cache.Origin.
func (b *Reader) Terms() cache.Terms { return b.lookup.Terms() }

// FetchParts implements cache.Origin.
func (b *Reader) FetchParts(fill *cache.Fill, start, end int64) {
	fill.Charge(b.request.Destination().Refreshes)
	fill.Start(newPartSource(b.request, b.lookup, fill, policy.Span{Start: start, End: end}))
}

// A detached reader has a request and a lookup of its own.
type detached struct {
	Reader
	request request.Copy
	lookup  lookup.Lookup
}

// Detach returns the whole body once more, for a task that may outlive the request.
func (b *Reader) Detach(task *netpoll.Task) cache.Source {
	d := new(detached)
	r := &d.request.Request
	d.request.Set(b.request, task)
	d.lookup.Init(r)
	d.lookup.Use(r.Rule, r.Method)
	d.lookup.Object = b.lookup.Object.Share()
	d.Open(r, &d.lookup)
	d.Reader.Reader.Secure(0, -1)
	d.Select(0, d.lookup.Object.Size, math.MaxInt64, false)
	if policy.Signed(&r.Request) {
		d.FetchOnce()
	}
	return d
}

func (d *detached) Close() {
	d.Reader.Close(false)
	d.lookup.Close()
}
