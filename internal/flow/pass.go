package flow

import (
	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/policy"
)

// pass relays a response that is not stored. If the origin is sending only a span of it, got says which.
func (x *Exchange) pass(r *httpparse.Response, got *policy.Span) step {
	if x.background {
		return finished
	}
	x.releaseObject()
	a := &x.answer
	*a = answer{status: r.Status, size: max(r.Length, -1), coding: policy.CodingOf(&r.Header), origin: r.Status}
	x.body, x.spans = x.call, x.spans[:0]
	coding := a.coding
	if len(x.route.Config.Compress) > 0 || x.page && coding != policy.Identity {
		x.negotiatePassed(r)
	}
	if a.recoded && r.Status == 206 {
		return x.passWhole()
	}
	// What the origin was not asked, or has ignored on a route that caches, is answered here.
	if x.order.whole || (len(x.searches) > 0 || x.page) && x.request.Has(httpparse.Range) {
		x.answerConditions(&r.Header)
	}
	if len(x.spans) > 1 {
		a.status, x.spans = r.Status, x.spans[:0]
	}
	if a.status == 416 && r.Status != 416 {
		return x.replyUnsatisfiable()
	}
	if got != nil && a.status != 304 && !x.within(got) {
		return x.fetchUncached(order{})
	}
	if len(x.spans) == 1 {
		if x.skip = x.spans[0].Start; got != nil {
			x.skip -= got.Start
		}
	}
	if a.recoded && !x.head && msg.HasContent(a.status) && !x.recodePassed(coding) {
		return x.reply(errNoDecoder)
	}
	return x.writeHead(x.offerUpgrade(x.appendHead(&r.Header, r.Reason), r))
}

// passWhole asks again without the range, for a client that is to get the whole in another coding.
func (x *Exchange) passWhole() step {
	if x.order.whole && !x.order.ranged {
		return x.reply(errWrongRange)
	}
	return x.fetchUncached(order{whole: true, pastPool: true})
}

// within reports whether got has all that the client is to be sent.
func (x *Exchange) within(got *policy.Span) bool {
	want := policy.Span{End: x.answer.size}
	if len(x.spans) == 1 {
		want = x.spans[0]
	}
	return got.Start <= want.Start && want.End <= got.End
}

func (x *Exchange) relayInterim(r *httpparse.Response) {
	w := x.worker
	x.answer = answer{status: r.Status, origin: r.Status}
	w.head = Head{Status: r.Status, Lines: x.appendHead(&r.Header, r.Reason)}
	x.client.WriteInterim(&w.head)
}
