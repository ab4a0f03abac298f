package delivery

import (
	"errors"
	"io"
	"math"
	"time"

	"larder/httpparse"
	"larder/internal/flow/fetch"
	"larder/internal/flow/filter"
	"larder/internal/flow/lookup"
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

// Serve begins to send the lookup's object, be it whole, partial, on disk or still arriving.
func (d *Delivery) Serve() {
	r, l := d.request, d.lookup
	l.Stop()
	d.reader.Open(r, l)
	if d.Kind = Stored; !l.Object.Arriving() {
		d.step = d.choose()
		return
	}
	l.Leave()
	if d.step, d.deadline = settling, r.Loop.Now()+tagWait; d.needsSize() {
		d.deadline = r.Loop.Now() + sizeWait
	}
}

func (d *Delivery) needsSize() bool {
	r := d.request
	return r.Has(httpparse.Range) && !r.IsHead() && !r.WantsAll() && d.lookup.Object.Status == 200
}

// settle waits, briefly, for what the head needs to know of a body that is still arriving.
func (d *Delivery) settle() step {
	if r := d.request; !d.reader.Settled(d.needsSize()) && r.Loop.Now() < d.deadline {
		r.Task.WakeAt(d.deadline)
		return waiting
	}
	d.reader.Settle()
	d.lookup.HeadChanged()
	return d.choose()
}

// choose decides what of the object answers the request, and in which coding.
func (d *Delivery) choose() step {
	r, l := d.request, d.lookup
	o, status := &l.Object, l.Object.Status
	d.coding, d.spans = filter.Coding{From: o.Coding, To: o.Coding, Size: -1}, d.spans[:0]
	if len(r.Private) == 0 && r.Outcome.Reason == policy.Storable {
		d.cacheControl = r.Options().CacheControl
	}
	if o.Coding != policy.Unknown && (o.Coding != policy.Identity || len(r.Route.Config.Compress) > 0) &&
		!o.Freshness.NoTransform() && !l.Ask.NoTransform() {
		d.rendition.head.Split(o.Head)
		d.coding.Negotiate(r.Route.Config, &r.Request, status, o.Size, &d.rendition.head.Header, r.Now())
		d.useCoding()
	}
	if r.Has(httpparse.IfNoneMatch) || r.Has(httpparse.IfModifiedSince) || r.Has(httpparse.Range) {
		status = d.answerConditions(status, o.Size, l.Fields())
	}
	switch {
	case status == 416 && o.Status != 416:
		return d.replyUnsatisfiable(o.Size)
	case !msg.HasContent(status):
		return d.writeStoredHead()
	case d.coding.Recodes():
		return d.beginConversion()
	case r.IsHead():
		return d.writeStoredHead()
	}
	return d.open()
}

func (d *Delivery) useCoding() {
	if d.coding.Recodes() || d.coding.Varies {
		d.filters = append(d.filters, &d.coding)
	}
}

// answerConditions applies the client's conditions and ranges to a response, and returns the status that they make of it.
func (d *Delivery) answerConditions(status int, size int64, h *httpparse.Header) int {
	r := d.request
	v := policy.ValidatorsOf(h, r.Now())
	// Date stands in for Last-Modified only in a cache's stored response (RFC 9110 13.1.3, RFC 9111
	// 4.3.2). A value, or a response that is made anew each time, can change many times in a second.
	if (r.Route.Config.KV || d.Kind != Stored) && !h.Has(httpparse.LastModified) {
		v.Modified = math.MaxInt64
	}
	if d.coding.Recodes() {
		d.loop.more = policy.AppendRenditionETag(d.loop.more[:0], v.ETag, d.coding.To)
		v.ETag = d.loop.more
	}
	if policy.NotModified(&r.Request, status, &v, r.Now()) {
		d.notModified.Stored = d.Kind == Stored
		d.filters = append(d.filters, &d.notModified)
		return 304
	}
	if !d.coding.Recodes() && r.Has(httpparse.Range) {
		status, d.spans = policy.SelectRanges(d.spans, &r.Request, status, &v, size, r.Now())
	}
	return status
}

// open points the reader at the bytes to send.
func (d *Delivery) open() step {
	r, o := d.request, &d.lookup.Object
	if !o.Inline() {
		if next := d.secure(); next != announcing {
			return next
		}
	}
	switch len(d.spans) {
	case 0:
		d.reader.Select(0, o.Size, math.MaxInt64, false)
	case 1:
		span, asked := d.spans[0], r.Get(httpparse.Range)
		d.reader.Select(span.Start, span.End, math.MaxInt64, asked[len(asked)-1] == '-')
		d.oneRange = filter.Range{Span: span}
		d.filters = append(d.filters, &d.oneRange)
	default:
		d.filters = append(d.filters, filter.NewMultipart(d.spans, o.Size, d.lookup.Fields().Get(httpparse.ContentType)))
	}
	if d.wrap(&d.reader); o.Inline() {
		return d.writeStoredHead()
	}
	if o.Joinable && len(d.spans) <= 1 && !d.lookup.Ask.OnlyIfCached() && policy.Signed(&r.Request) {
		d.reader.FetchOnce()
	}
	d.offerFiles()
	return announcing
}

// secure returns announcing if the bytes to send can all be had, and else what to do.
func (d *Delivery) secure() step {
	switch possible, stored := d.reader.Secure(d.spans); {
	case !possible:
		return lost
	case stored:
	case d.lookup.Ask.OnlyIfCached():
		d.request.Outcome.Stored = false
		return d.reply(lookup.ErrNotCached, nil)
	case policy.SignsFields(&d.request.Request):
		return askAlone // the origin would refuse it with the range of a missing part
	}
	return announcing
}

// announce holds the head back until the first bytes are at hand: if they prove to be gone, or
// the object to have changed, the request can still start over. The head of a response that is
// just arriving goes at once, since its first bytes may be a long time coming.
func (d *Delivery) announce() step {
	if d.lookup.Object.Arriving() || d.reader.FileAtHand() {
		return d.writeStoredHead()
	}
	p, err := d.body.Peek()
	d.lookup.Leave()
	switch {
	case len(p) > 0 || errors.Is(err, io.EOF):
		return d.writeStoredHead()
	case err == nil:
		return waiting
	case errors.Is(err, cache.ErrIncomplete) || errors.Is(err, cache.ErrChanged):
		d.dropIfIncomplete(err)
		return lost
	case errors.Is(err, fetch.ErrPartRefused):
		return askAlone // the client is to hear it from the origin
	}
	if failure, ok := errors.AsType[*httpparse.Error](err); ok {
		return d.reply(failure, nil)
	}
	return d.reply(ErrUnreadable, nil)
}

func (d *Delivery) dropIfIncomplete(err error) {
	if r := &d.rendition; r.object.Present() && errors.Is(err, cache.ErrIncomplete) {
		r.search.Drop(&r.object)
	} else if d.Kind == Stored {
		d.reader.DropIfIncomplete(err)
	}
}

// writeStoredHead sends the object's head as it is stored, if it can.
func (d *Delivery) writeStoredHead() step {
	l := d.lookup
	o := &l.Object
	if l.Leave(); len(d.filters) == 0 && d.cacheControl == "" {
		return d.writeHead(o.Status, o.Head, o.Size)
	}
	if len(d.filters) == 1 && d.filters[0] == &d.coding && d.cacheControl == "" {
		return d.writeCodedHead()
	}
	h := d.filter(o.Status, msg.ReasonOf(o.Head), o.Size, l.Fields())
	return d.writeHead(h.Status, d.linesOf(h), h.Length)
}
