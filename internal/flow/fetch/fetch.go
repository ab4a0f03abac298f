// Package fetch asks origins, and stores what they send.
//
// A [Fetch] is a task of its own, with a copy of the request that caused it. It goes on for as long as
// anybody waits for it, so the client that came first may leave like any other. A refresh or a warming is
// a fetch that nobody waits for, and is charged to a budget. The steps are:
//
//	[look up] -> [read the shared tier] -> ask -> store or renew -> [read the body, when warming]
//	                                          '-> hand the response to the first client, if it is not stored
package fetch

import (
	"larder/httpparse"
	"larder/internal/base/budget"
	"larder/internal/base/spare"
	"larder/internal/flow/lookup"
	"larder/internal/flow/request"
	"larder/internal/msg"
	"larder/internal/origin"
	"larder/internal/rules/policy"
	"larder/netpoll"
)

var errBroken = &httpparse.Error{Status: 502, Reason: "the fetch from the origin has failed"}

// A Pool has the unused fetches of one loop, and is used only there.
type Pool struct{ spare spare.List[Fetch] }

// A Fetch belongs to its own task. Its methods are for its first client, which is on the same loop.
type Fetch struct {
	pool    *Pool
	task    *netpoll.Task // it outlasts the fetch's reuse, as a late wake-up does no harm
	request request.Copy
	lookup  lookup.Lookup
	call    Call

	// head is a copy of an interim or unstored response, until the first client has taken it.
	head     httpparse.Response
	headText msg.Storage
	progress
}

// progress is the part of a Fetch that starts from zero each time.
type progress struct {
	step       step
	client     *netpoll.Task // of the first client; nil if there is none, or it has left
	hasInterim bool
	sharedRead int            // searches that have looked into the shared tier
	charged    *budget.Budget // what a refresh has taken one from
	warming    *warming
	result     Result
}

// A Result is how a fetch has ended for its first client.
type Result struct {
	Kind     Kind
	Failure  *httpparse.Error
	Unstored Unstored
}

// A Kind says what the first client does next.
type Kind uint8

// The kinds of result.
const (
	Pending   Kind = iota // it waits
	Interim               // it relays Unstored.Response, and collects again
	Serve                 // it delivers the lookup's object
	Relay                 // it relays Unstored
	Fail                  // it answers with Failure
	LookAgain             // the zone may have the object by now
	AskAlone              // it sends its own request to the origin, as if no rule applied
)

// Unstored is a response that is for one client alone. The receiver closes its call.
type Unstored struct {
	Response *httpparse.Response
	Call     origin.Call
	// Whole says that the origin has not seen the client's conditions and ranges, and Ranged that it has seen the cache's range.
	Whole, Ranged bool
	// Partial says that the origin is sending only Got of Response's body.
	Partial bool
	Got     policy.Span
}

// A step is a place at which a fetch may have to wait.
type step uint8

const (
	unused step = iota
	lookingUp
	readingShared
	asking
	reading
	ended
	waiting // not a place: the fetch stays where it is until its task runs again
)

func (p *Pool) take(from *request.Request) *Fetch {
	f := p.spare.Take()
	if f.pool == nil {
		f.pool, f.task = p, from.Loop.NewTask(f)
		f.lookup.Init(&f.request.Request)
	}
	f.request.Set(from, f.task)
	return f
}

// Start fetches for a lookup that leads its flights, and takes over all that it holds until Collect.
func (p *Pool) Start(r *request.Request, l *lookup.Lookup) *Fetch {
	f := p.take(r)
	f.lookup.Begin(lookup.ForClient)
	f.lookup.Swap(l)
	f.client, f.step = r.Task, readingShared
	r.Loop.Wake(f.task)
	return f
}

// Collect returns what the first client is to do next. With any kind after Interim, r and l have what the fetch
// has found out. What the result refers to is valid until Collect is called again, or Leave.
func (f *Fetch) Collect(r *request.Request, l *lookup.Lookup) Result {
	if f.hasInterim {
		f.hasInterim = false
		r.Loop.Wake(f.task)
		return Result{Kind: Interim, Unstored: Unstored{Response: &f.head}}
	}
	if f.step != ended {
		return Result{}
	}
	f.lookup.Swap(l)
	r.Report, r.Private = f.request.Report, append(r.Private[:0], f.request.Private...)
	result := f.result
	if f.result = (Result{}); result.Kind == Relay {
		result.Unstored.Call.MoveTo(r.Task)
	}
	return result
}

// Leave ends the first client's part in the fetch, whether or not it has collected the result.
func (f *Fetch) Leave(r *request.Request) {
	if f.step != ended || f.result.Kind != Pending {
		r.Contact = f.request.Contact
		f.call.noteIn(&r.Contact)
	}
	if f.client, f.hasInterim = nil, false; f.step == ended {
		f.release()
	} else {
		r.Loop.Wake(f.task)
	}
}

// Run implements netpoll.Handler.
func (f *Fetch) Run() {
	if f.step == unused || f.step == ended {
		return
	}
	if !f.wanted() {
		f.step = ended
	}
	for f.step != ended {
		next := f.take()
		if next == waiting {
			return
		}
		f.step = next
	}
	f.conclude()
}

func (f *Fetch) take() step {
	switch f.step {
	case lookingUp:
		return f.lookUp()
	case readingShared:
		return f.readShared()
	case asking:
		return f.awaitResponse()
	case reading:
		return f.read()
	default:
		panic("fetch: a step has no method")
	}
}

func (f *Fetch) wanted() bool {
	switch {
	case f.client != nil || f.lookup.Purpose() == lookup.ForRefresh:
		return true
	case f.warming != nil && f.warming.ctx.Err() == nil:
		return true
	}
	return f.lookup.Search != nil && f.lookup.Search.Awaited()
}

// end is the step after a result, which only a warming has anything to do with by itself.
func (f *Fetch) end(result Result) step {
	f.call.Close()
	f.lookup.Stop()
	if f.result = result; f.warming != nil {
		return f.afterWarmingFetch()
	}
	return ended
}

func (f *Fetch) conclude() {
	if f.client != nil {
		f.request.Loop.Wake(f.client)
	} else {
		f.release()
	}
}

// Abort implements netpoll.Handler.
func (f *Fetch) Abort() {
	if f.step == unused {
		return
	}
	f.step, f.result, f.pool = ended, Result{Kind: Fail, Failure: errBroken}, nil
	defer f.conclude()
	if f.warming != nil {
		f.warming.Err = errBroken
	}
	f.lookup.Decline(errBroken)
	f.call.Close()
}

func (f *Fetch) release() {
	p := f.progress
	f.progress = progress{}
	if p.charged != nil {
		p.charged.Give(1)
	}
	if p.warming != nil {
		p.warming.finish(&f.request.Request)
	}
	if call := p.result.Unstored.Call; call != nil {
		call.Close()
	}
	f.call.Close()
	f.lookup.Close()
	small := f.request.End() && f.call.Spare() && cap(f.headText) <= spare.MaxBytes && cap(f.head.Fields) <= spare.MaxFields
	if !small || f.pool == nil || !f.pool.spare.Put(f) {
		f.task.Close()
	}
}

// keep copies a response's head for the first client, since the call's own lasts only while this task runs.
func (f *Fetch) keep(response *httpparse.Response) *httpparse.Response {
	f.headText = f.headText[:0]
	f.headText.CopyResponse(&f.head, response)
	return &f.head
}
