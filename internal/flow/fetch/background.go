package fetch

import (
	"context"
	"errors"
	"io"
	"math"

	"larder/internal/flow/lookup"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
	"larder/internal/origin"
	"larder/internal/rules/policy"
)

// This file has the fetches without waiters. They look their request up for themselves.

// warmTurn is how much of a body a warming reads before the loop's other work gets a turn.
const warmTurn = 1 << 20

// Refresh renews the stale object that a lookup has found, unless that is under way or the budget is spent.
func (p *Pool) Refresh(r *request.Request, l *lookup.Lookup) {
	budget := r.Destination().Refreshes
	if l.Search.Underway() || !budget.Take(1) {
		return
	}
	f := p.take(r)
	f.charged, f.request.Peer.Streams = budget, nil
	if r.IsHead() {
		f.request.Method = routing.MethodGet
	}
	f.begin(lookup.ForRefresh)
}

// Warmed is what has become of a request for warming. Status is 0 if nothing has answered it.
type Warmed struct {
	Status  int
	Outcome policy.Outcome
	Err     error
}

type warming struct {
	ctx    context.Context
	reader Reader
	report func(Warmed)
	Warmed
}

// Warm gets all of the object for a GET that has its route into the zone, and then calls report on the loop.
// It stops early when ctx ends. The caller bounds how many there are.
func (p *Pool) Warm(ctx context.Context, r *request.Request, report func(Warmed)) {
	f := p.take(r)
	stop := context.AfterFunc(ctx, f.task.Wake)
	f.warming = &warming{ctx: ctx, report: func(w Warmed) { stop(); report(w) }}
	f.begin(lookup.ForWarming)
}

func (f *Fetch) begin(purpose lookup.Purpose) {
	r := &f.request
	r.Report = request.Report{Outcome: policy.Outcome{Forward: policy.ForwardURIMiss}}
	f.lookup.Begin(purpose)
	if !f.lookup.Choose(r.Method) {
		r.Outcome.Forward = policy.ForwardBypass
	}
	f.step = lookingUp
	r.Loop.Wake(f.task)
}

func (f *Fetch) lookUp() step {
	if len(f.lookup.Searches) == 0 {
		return f.forward()
	}
	if r := &f.request; r.Route.Config.KV && !r.Cache().Ready(r.Task) {
		return waiting // a value would seem to be missing
	}
	switch verdict, failure := f.lookup.Step(); verdict {
	case lookup.Wait:
		return waiting
	case lookup.Fetch:
		if f.request.Route.Config.KV {
			return f.forward()
		}
		return readingShared
	case lookup.Forward:
		return f.forward()
	case lookup.Fail:
		return f.end(Result{Kind: Fail, Failure: failure})
	case lookup.Redundant:
		return ended
	default:
		return f.end(Result{Kind: Serve})
	}
}

// forward is for a request whose response is not stored. A warming still wants to know its status.
func (f *Fetch) forward() step {
	if f.refreshes() || f.request.Route.Config.KV {
		return f.end(Result{Kind: Fail, Failure: origin.ErrNoPage})
	}
	return f.ask(Order{})
}

func (f *Fetch) afterWarmingFetch() step {
	w, l := f.warming, &f.lookup
	if w.ctx.Err() != nil {
		return ended // it has gone on only for its waiters
	}
	switch result := &f.result; result.Kind {
	case Serve:
		w.Status = l.Object.Status
		w.reader.Open(&f.request.Request, l)
		l.Leave()
		if possible, _ := w.reader.Secure(nil); possible {
			w.reader.Select(0, l.Object.Size, math.MaxInt64, false)
			return reading
		}
		w.reader.Close(false)
		fallthrough
	case LookAgain:
		l.Again()
		f.sharedRead = 0
		return lookingUp
	case Relay:
		w.Status = result.Unstored.Response.Status
	case Fail:
		w.Status = result.Failure.Status
	default:
	}
	return ended
}

// read takes the body to its end, which sets the pace of its fill and fetches any parts that are missing.
func (f *Fetch) read() step {
	w := f.warming
	for taken := 0; taken < warmTurn; {
		switch p, err := w.reader.Peek(); {
		case errors.Is(err, io.EOF):
			return ended
		case err != nil:
			w.Err = err
			w.reader.DropIfIncomplete(err)
			return ended
		case len(p) == 0:
			return waiting
		default:
			w.reader.Discard(len(p))
			taken += len(p)
		}
	}
	f.task.Wake()
	return waiting
}

func (w *warming) finish(r *request.Request) {
	w.reader.Close(w.Err == nil && w.ctx.Err() == nil)
	if w.Outcome = r.Outcome; w.Outcome.Status == w.Status {
		w.Outcome.Status = 0
	}
	if w.Err == nil {
		w.Err = w.ctx.Err()
	}
	w.report(w.Warmed)
}
