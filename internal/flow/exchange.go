package flow

import (
	"time"

	"larder/httpparse"
	"larder/internal/flow/delivery"
	"larder/internal/flow/fetch"
	"larder/internal/flow/lookup"
	"larder/internal/flow/request"
	"larder/internal/observe/accesslog"
)

// An Exchange is one client's request and its response. Only Worker.Begin makes one. They are reused, so a hit allocates nothing.
type Exchange struct {
	worker   *Worker
	request  request.Request
	lookup   lookup.Lookup
	call     fetch.Call // while forwarding
	delivery delivery.Delivery
	asSent   accesslog.Request // if it is logged
	progress
}

// progress is the part of an Exchange that starts from zero for each request.
type progress struct {
	step    step
	fetch   *fetch.Fetch // while fetching
	handler Handler      // nil unless one has taken the request

	logged  bool
	arrived int64 // if it is logged, in Unix milliseconds
	// began is when the request arrived if it is logged, and else when it first had to wait, by request.RealTime.
	// So a plain hit reads no clock.
	began time.Duration
}

// A step is a place in the flow at which an exchange may have to wait. Each has a method, which take
// names, that does what it can and returns the next.
type step uint8

const (
	receiving step = iota
	findingRoute
	acting
	dispatching
	handling
	lookingUp
	fetching   // as the first waiter of a fetch
	forwarding // by a call of its own
	delivering
	finished
	waiting // not a place: the exchange stays where it is until its task runs again
)

// Step does what can be done now, and reports whether the response is over.
func (x *Exchange) Step() bool {
	for x.step != finished {
		next := x.take()
		if next == waiting {
			if x.request.Retain(); x.began == 0 {
				x.began = request.RealTime()
			}
			return false
		}
		x.step = next
	}
	return true
}

func (x *Exchange) take() step {
	switch x.step {
	case receiving:
		return x.receive()
	case findingRoute:
		return x.findRoute()
	case acting:
		return x.act()
	case dispatching:
		return x.dispatch()
	case handling:
		return x.handle()
	case lookingUp:
		return x.lookUp()
	case fetching:
		return x.awaitFetch()
	case forwarding:
		return x.awaitResponse()
	case delivering:
		return x.deliver()
	default:
		panic("flow: a step has no method")
	}
}

// AwaitsOrigin reports whether the exchange keeps an origin at work, or waits for another that does.
func (x *Exchange) AwaitsOrigin() bool {
	return x.step == fetching || x.step == forwarding || x.lookup.Waiting() || x.delivery.AwaitsOrigin()
}

// Fail ends the exchange for a fault of the client's: with that response, or by a cut if another has begun.
// Step is called afterwards as before.
func (x *Exchange) Fail(e *httpparse.Error) { x.step = x.reply(e, nil) }

// reply answers with one of Larder's own responses.
func (x *Exchange) reply(e *httpparse.Error, fields []byte) step {
	x.leaveOrigin()
	x.delivery.Reply(e, fields)
	return delivering
}

func (x *Exchange) leaveOrigin() {
	if f := x.fetch; f != nil {
		x.fetch = nil
		f.Leave(&x.request)
	}
	x.call.Close()
}

// Close releases what the exchange holds, at any step. It is called once.
func (x *Exchange) Close() {
	x.leaveOrigin()
	x.conclude()
	if x.handler != nil {
		x.handler.Close()
	}
	x.delivery.Close()
	if x.request.End() && x.call.Spare() {
		x.worker.exchanges.Put(x)
	}
}
