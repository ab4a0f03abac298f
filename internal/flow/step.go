package flow

import (
	"time"

	"larder/httpparse"
)

// A step is a place in the flow at which an exchange may have to wait. Each has a method, which take
// names, that does what it can and returns the next. Where there is nothing to wait for, the methods call one another.
type step uint8

const (
	receiving step = iota
	gathering      // the request's body, for whatever reads it
	findingRoute
	acting
	dispatching

	lookingUp
	following // another request's fetch
	borrowing // from the shared tier
	fetching  // the head of the origin's response

	settling   // what the head says of a body that is still arriving
	converting // finding or making a rendition
	announcing // holding the head back until the first bytes are at hand
	streaming

	managing
	offloaded // a goroutine is making the response
	purging

	openingValue
	readingValue
	receivingValue
	changingValue
	syncing // a purge or a change to a value

	finished
	waiting // not a place: the exchange stays where it is until its task runs again
)

// Step does what can be done now, and reports whether the response is over.
func (x *Exchange) Step() bool {
	for x.step != finished {
		next := x.take()
		if next == waiting {
			x.startClock()
			x.retain()
			return false
		}
		x.enter(next)
	}
	return true
}

func (x *Exchange) take() step {
	switch x.step {
	case receiving:
		return x.receive()
	case gathering:
		return x.gather()
	case findingRoute:
		return x.findRoute()
	case acting:
		return x.act()
	case dispatching:
		return x.dispatch()
	case lookingUp:
		return x.lookUp()
	case following:
		return x.follow()
	case borrowing:
		return x.borrow()
	case fetching:
		return x.awaitResponse()
	case settling:
		return x.settle()
	case converting:
		return x.convert()
	case announcing:
		return x.announce()
	case streaming:
		return x.stream()
	case managing:
		return x.manage()
	case offloaded:
		return x.awaitJob()
	case purging:
		return x.purge()
	case openingValue:
		return x.openValue()
	case readingValue:
		return x.readValue()
	case receivingValue:
		return x.receiveValue()
	case changingValue:
		return x.changeValue()
	case syncing:
		return x.awaitSync()
	default:
		panic("proxy: a step has no method")
	}
}

// enter moves on to a step. Streaming follows straight on the writing of the worker's head.
func (x *Exchange) enter(next step) {
	if x.step = next; next == streaming {
		x.status, x.headBytes = int32(x.worker.head.Status), int32(x.sent)
	}
}

// Fail ends the exchange for a fault of the client's: with that response, or by a cut if another has begun.
// Step is called afterwards as before.
func (x *Exchange) Fail(e *httpparse.Error) {
	if x.announced {
		x.client.Cut()
		x.step, x.cut = finished, true
	} else {
		x.enter(x.reply(e))
	}
}

// before reports whether limit has not passed since the exchange began its present wait, and if so
// has the task run when it will have.
func (x *Exchange) before(limit time.Duration) bool {
	now := x.worker.loop.Now()
	if x.deadline == 0 {
		x.deadline = now + limit
	}
	if now >= x.deadline {
		return false
	}
	x.task.WakeAt(x.deadline)
	return true
}
