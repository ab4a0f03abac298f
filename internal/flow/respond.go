package flow

import (
	"cmp"

	"larder/httpparse"
	"larder/internal/flow/delivery"
	"larder/internal/flow/fetch"
	"larder/internal/flow/lookup"
	"larder/internal/origin"
	"larder/internal/rules/policy"
)

// This file gets a request its response: from the zone, from a fetch, or by a call of its own.

var allowReading = []byte("Allow: GET, HEAD\r\n")

func (x *Exchange) lookUp() step {
	switch verdict, failure := x.lookup.Step(); verdict {
	case lookup.Serve:
		return x.serve()
	case lookup.ServeAndRefresh:
		x.worker.fetches.Refresh(&x.request, &x.lookup)
		return x.serve()
	case lookup.Fetch:
		x.fetch = x.worker.fetches.Start(&x.request, &x.lookup)
		return fetching
	case lookup.Forward:
		return x.forward(fetch.Order{})
	case lookup.Fail:
		return x.fail(failure)
	default:
		return waiting
	}
}

func (x *Exchange) serve() step {
	x.delivery.Serve()
	return delivering
}

// fail answers for an origin that has sent no response.
func (x *Exchange) fail(failure *httpparse.Error) step {
	if failure == origin.ErrReadOnly {
		return x.reply(failure, allowReading)
	}
	return x.reply(failure, nil)
}

func (x *Exchange) awaitFetch() step {
	f, r := x.fetch, &x.request
	result := f.Collect(r, &x.lookup)
	switch result.Kind {
	case fetch.Pending:
		return waiting
	case fetch.Interim:
		x.delivery.Interim(result.Unstored.Response)
		return fetching
	default:
		x.fetch = nil
		defer f.Leave(r)
	}
	switch result.Kind {
	case fetch.Serve:
		return x.serve()
	case fetch.Relay:
		x.delivery.Relay(&result.Unstored)
		return delivering
	case fetch.LookAgain:
		x.lookup.Again()
		return lookingUp
	case fetch.AskAlone:
		return x.forwardAlone(fetch.Order{})
	default:
		return x.fail(result.Failure)
	}
}

// forward sends a request whose response is not stored.
func (x *Exchange) forward(o fetch.Order) step {
	x.call.Start(&x.request, o)
	x.began = cmp.Or(x.began, x.call.Began())
	return forwarding
}

// forwardAlone is forward for a request that the cache has tried to answer.
func (x *Exchange) forwardAlone(o fetch.Order) step {
	x.lookup.Abandon()
	x.request.Outcome.Stored, x.request.Private = false, x.request.Private[:0]
	return x.forward(o)
}

func (x *Exchange) awaitResponse() step {
	r := &x.request
	response, failure := x.call.Await()
	switch {
	case failure != nil:
		return x.fail(failure)
	case response == nil:
		return waiting
	case response.Status == 101:
		unstored := x.call.Unstored(response)
		x.delivery.Switch(&unstored)
		return delivering
	case response.Status < 200:
		x.delivery.Interim(response)
		return forwarding
	case policy.Invalidates(r.Method, response.Status):
		r.Invalidate(response)
		if x.fetch = x.worker.fetches.Adopt(r, &x.lookup, &x.call, response); x.fetch != nil {
			return fetching
		}
	}
	unstored := x.call.Unstored(response)
	x.delivery.Relay(&unstored)
	return delivering
}

func (x *Exchange) deliver() step {
	r := &x.request
	progress := x.delivery.Step()
	switch {
	case progress == delivery.Waiting:
		return waiting
	case progress == delivery.Done:
		return finished
	case x.handler != nil:
		return handling
	case r.Contact.Asked && !origin.Idempotent(r.Method):
		return x.reply(delivery.ErrUnreadable, nil) // it must not be sent again
	case progress != delivery.Lost:
		return x.forwardAlone(fetch.Order{Whole: progress == delivery.AskWhole})
	}
	r.Outcome = policy.Outcome{Forward: policy.ForwardURIMiss}
	x.lookup.Again()
	return lookingUp
}
