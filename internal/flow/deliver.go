package flow

import (
	"errors"
	"io"
	"math"
	"time"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

const (
	// tagWait is how long a response waits for the end of its body so that an ETag can be made from it.
	tagWait = 250 * time.Millisecond
	// sizeWait is how long a request for a range waits to learn the size of a body that came without one.
	sizeWait = 5 * time.Second
)

// deliver sends x.object, be it whole, partial, on disk or still arriving.
func (x *Exchange) deliver() step {
	x.endSearches()
	x.reader.Open(x.search, &x.object, x)
	switch {
	case x.background:
		return finished
	case x.object.Arriving():
		x.deadline = 0
		return settling
	}
	return x.choose()
}

// settle waits, briefly, for what the head needs to know of a body that is still arriving.
func (x *Exchange) settle() step {
	limit, size := tagWait, x.request.Has(httpparse.Range) && !x.head && !x.wantsAll() && x.object.Status == 200
	if size {
		limit = sizeWait
	}
	if !x.reader.Settled(size) && x.before(limit) {
		return waiting
	}
	x.reader.Settle()
	x.parsed = false
	return x.choose()
}

// choose decides what of the object answers the request, and in which coding.
func (x *Exchange) choose() step {
	o, a, r := &x.object, &x.answer, &x.request
	*a = answer{status: o.Status, size: o.Size, coding: o.Coding, origin: o.Status, stored: true}
	x.body, x.spans = &x.reader, x.spans[:0]
	if len(x.withheld) == 0 && x.outcome.Reason == policy.Storable {
		a.cacheControl = x.options().CacheControl
	}
	if o.Coding != policy.Unknown && (o.Coding != policy.Identity || len(x.route.Config.Compress) > 0) {
		x.negotiate(x.storedFields(), o.Freshness.NoTransform() || x.ask.NoTransform())
	}
	if r.Has(httpparse.IfNoneMatch) || r.Has(httpparse.IfModifiedSince) || r.Has(httpparse.Range) {
		x.answerConditions(x.storedFields())
	}
	switch {
	case a.status == 416 && o.Status != 416:
		return x.replyUnsatisfiable()
	case !msg.HasContent(a.status):
		return x.writeStoredHead()
	case a.recoded:
		return x.beginConversion()
	case x.head:
		return x.writeStoredHead()
	}
	return x.open()
}

// open points the reader at the bytes to send.
func (x *Exchange) open() step {
	if next, ok := x.secure(); !ok {
		return next
	}
	switch len(x.spans) {
	case 0:
		x.reader.Select(0, x.object.Size, math.MaxInt64, false)
	case 1:
		span := x.spans[0]
		x.reader.Select(span.Start, span.End, math.MaxInt64, x.openEnded())
	default:
		x.body = x.newMultipart()
	}
	if x.object.Inline() {
		return x.writeStoredHead()
	}
	return announcing
}

// secure reports whether the bytes to send can all be had, and if not, what to do.
func (x *Exchange) secure() (otherwise step, ok bool) {
	extent := policy.Span{End: -1}
	for i, span := range x.spans {
		if i == 0 || span.Start < extent.Start {
			extent.Start = span.Start
		}
		extent.End = max(extent.End, span.End)
	}
	possible, stored := x.reader.Secure(extent.Start, extent.End)
	if !stored && len(x.spans) > 1 && x.object.Joinable {
		stored = true // what lies between the spans is of no concern
		for _, span := range x.spans {
			_, has := x.reader.Secure(span.Start, span.End)
			stored = stored && has
		}
	}
	if !possible {
		x.search.Drop(&x.object)
		return x.restart(), false
	}
	if !stored && x.outcome.Forward == policy.Hit {
		x.outcome.Forward, x.outcome.Stored = policy.ForwardPartial, true
	}
	if !stored && x.ask.OnlyIfCached() {
		x.outcome.Stored = false
		return x.reply(errNotCached), false
	}
	return waiting, true
}

func (x *Exchange) openEnded() bool {
	asked := x.request.Get(httpparse.Range)
	return asked[len(asked)-1] == '-'
}

// announce holds the head back until the first bytes are at hand: if they prove to be gone, or
// the object to have changed, the request can still start over. The head of a response that is
// just arriving goes at once, since its first bytes may be a long time coming.
func (x *Exchange) announce() step {
	if x.object.Arriving() {
		return x.writeStoredHead()
	}
	switch p, err := x.body.Peek(); {
	case len(p) > 0 || errors.Is(err, io.EOF):
		return x.writeStoredHead()
	case err == nil:
		return waiting
	case errors.Is(err, cache.ErrIncomplete):
		x.dropIncomplete()
		return x.restart()
	case errors.Is(err, cache.ErrChanged):
		return x.restart()
	default:
		if failure, ok := errors.AsType[*httpparse.Error](err); ok {
			return x.reply(failure)
		}
		return x.reply(errUnreadable)
	}
}

func (x *Exchange) dropIncomplete() {
	if x.rendition.Present() {
		x.renditions.Drop(&x.rendition)
	} else {
		x.search.Drop(&x.object)
	}
}

// stream moves the body to the client for as long as both can go on.
func (x *Exchange) stream() step {
	for x.owed != 0 {
		p, err := peekPast(x.body, &x.skip)
		if len(p) == 0 {
			return x.bodyEnded(err)
		}
		if x.owed > 0 && int64(len(p)) > x.owed {
			p = p[:x.owed]
		}
		n := x.client.WriteBody(p)
		x.body.Discard(n)
		if x.owed > 0 {
			x.owed -= int64(n)
		}
		x.countSent(n)
		if n < len(p) {
			if x.call != nil {
				x.call.Upload()
			}
			return waiting
		}
	}
	x.client.EndBody(nil)
	return finished
}

func (x *Exchange) bodyEnded(err error) step {
	switch {
	case err == nil:
		return waiting
	case errors.Is(err, io.EOF) && x.owed < 0:
		x.client.EndBody(x.body.Trailer())
	default:
		if errors.Is(err, cache.ErrIncomplete) {
			x.dropIncomplete()
		}
		x.cut = true
		x.client.Cut()
	}
	return finished
}

// peekPast is Peek after dropping so many bytes.
func peekPast(body msg.Body, skip *int64) ([]byte, error) {
	for {
		p, err := body.Peek()
		if *skip == 0 || len(p) == 0 {
			return p, err
		}
		n := min(int64(len(p)), *skip)
		body.Discard(int(n))
		*skip -= n
	}
}
