// Package request is a request on its way through the flow, as every stage of it sees that.
package request

import (
	"time"

	"larder/httpparse"
	"larder/internal/base/spare"
	"larder/internal/flow/route"
	"larder/internal/flow/routing"
	"larder/internal/msg"
	"larder/internal/observe/stats"
	"larder/internal/origin"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
	"larder/netpoll"
)

// A Loop is an event loop with what its requests share. Its scratch space is of use within one step.
type Loop struct {
	*netpoll.Loop
	Index int

	Lines    []byte
	Response httpparse.Response
	Probe    routing.Probe
}

// A Request is reused, so a hit allocates nothing. It belongs to one task: a client's, or a fetch's.
type Request struct {
	httpparse.Request
	Loop *Loop
	Env  acl.Env
	state

	// Gathered is the body, or the start of it, once Gather has read that.
	Gathered []byte
	// Private has the response's fields that are for this client alone.
	Private []byte

	actions  action.State
	original httpparse.Request // an unsafe request as it was before the actions
	storage  msg.Storage
}

// state is the part of a Request that starts from zero each time.
type state struct {
	routing.Position
	Task   *netpoll.Task
	Peer   *Peer
	Client msg.Client // nil if there is none
	Report

	charge      *charge      // nil unless Gathered is long
	limited     *limitedBody // nil unless the body has a limit and no stated length
	body        bodyState
	retained    bool // its text is in storage
	acted       bool // actions have run, and their state needs a reset
	hasOriginal bool
}

// A Report is what has become of a request, for Cache-Status, the counters and the logs.
type Report struct {
	Rule    *route.Rule // that its object is used or stored under
	Outcome policy.Outcome
	Verb    Verb
	Contact Contact
}

// A Verb is what a request does to a value.
type Verb uint8

// The verbs.
const (
	NoVerb Verb = iota
	Read
	Write
	Delete
)

// A Contact is a request's dealings with its origin.
type Contact struct {
	Asked bool
	// Confirmed says that the origin has answered the cache's own conditions with 304.
	Confirmed bool
	Source    origin.Source
	// Took is the time of all its calls, each to its head or its failure.
	Took time.Duration
}

// Init is called once, before any other use.
func (r *Request) Init(loop *Loop) {
	r.Loop, r.Env.Request, r.Env.Load = loop, &r.Request, r.Load(loop.UnixMilli)
}

// Begin readies a request whose head has been filled in. client may be nil.
func (r *Request) Begin(client msg.Client, task *netpoll.Task, peer *Peer, by *routing.Binding) {
	r.state = state{}
	r.Binding, r.Task, r.Peer, r.Client = *by, task, peer, client
	r.Gathered, r.Private = r.Gathered[:0], r.Private[:0]
	r.Env.Reset()
	r.Env.Src, r.Env.Dst, r.Env.Link, r.Env.HTTPS = peer.Address, peer.Local, peer.Link, peer.Link.TLS != nil
}

// End releases what the request holds, and reports whether it is worth using again.
func (r *Request) End() (reusable bool) {
	if r.acted {
		r.actions.Reset()
	}
	if r.charge != nil {
		r.releaseBody()
	}
	return cap(r.storage)+cap(r.Gathered) <= spare.MaxBytes && max(cap(r.Fields), cap(r.original.Fields)) <= spare.MaxFields
}

// Retain copies the head out of the protocol's buffer, which a request that is answered at once never needs.
func (r *Request) Retain() {
	if !r.retained {
		r.retained, r.storage = true, r.storage[:0]
		r.storage.KeepRequest(&r.Request)
	}
}

// A Copy is a request without a client, which may outlive the one that it is made from.
type Copy struct {
	Request
	peer Peer
}

// Set makes c a copy of from, as that is now, for another task on the same loop.
func (c *Copy) Set(from *Request, task *netpoll.Task) {
	if c.Loop == nil {
		c.Init(from.Loop)
	}
	from.Addresses() // the socket may be closed before the copy needs them
	p := from.Peer
	c.peer = Peer{Address: p.Address, Port: p.Port, Direct: p.Direct, Local: p.Local, Link: p.Link, Streams: p.Streams}
	c.Begin(nil, task, &c.peer, &from.Binding)
	c.Route, c.Report = from.Route, from.Report
	c.Env.HTTPS, c.Env.Src, c.Env.Dst, c.Env.Link = from.Env.HTTPS, from.Env.Src, from.Env.Dst, from.Env.Link
	c.copyBody(from)
	c.Env.CopyVariables(&from.Env)
	msg.CopyRequest(&c.Request.Request, &from.Request)
	if c.Retain(); from.hasOriginal {
		c.hasOriginal = true
		msg.CopyRequest(&c.original, &from.original)
		c.storage.KeepRequest(&c.original)
	}
}

// Now returns the time of day in Unix milliseconds.
func (r *Request) Now() int64 { return r.Loop.UnixMilli() }

// IsGet reports whether the method is GET.
func (r *Request) IsGet() bool { return string(r.Method) == "GET" }

// IsHead reports whether the method is HEAD.
func (r *Request) IsHead() bool { return string(r.Method) == "HEAD" }

// WantsAll reports whether the client asks for a range of everything, as media players do.
func (r *Request) WantsAll() bool { return string(r.Get(httpparse.Range)) == "bytes=0-" }

// Scheme is the one that the client has used.
func (r *Request) Scheme() string {
	if r.Env.HTTPS {
		return "https"
	}
	return "http"
}

// Hop says how the request has come.
func (r *Request) Hop() policy.Hop {
	return policy.Hop{HTTPS: r.Env.HTTPS, HTTP2: r.Env.Link.HTTP2, Offered: r.Route.Config.Compress}
}

// Cache returns the cache of the request's route.
func (r *Request) Cache() *cache.Cache { return r.Routing.Cache(r.Route) }

// Destination returns where the request's route leads.
func (r *Request) Destination() *routing.Target { return &r.Routing.Targets[r.Route.Index] }

// Stats returns this loop's counters of the request's route.
func (r *Request) Stats() *stats.Route { return r.Destination().Stats[r.Loop.Index] }

// Options returns those of the request's rule.
func (r *Request) Options() *policy.Options { return &r.Rule.Config.Policy }

var epoch = time.Now()

// RealTime is for measuring, and is never 0. A busy loop's own clock lags by up to 10 ms, which is longer than most requests take.
func RealTime() time.Duration { return max(time.Since(epoch), 1) }

// HopsLeft returns Max-Forwards where it applies (RFC 9110 7.6.2), and else -1.
func (r *Request) HopsLeft() int64 {
	hops, ok := httpparse.ParseSeconds(r.Get(httpparse.MaxForwards))
	if !ok || string(r.Method) != "OPTIONS" && string(r.Method) != "TRACE" {
		return -1
	}
	return int64(hops)
}
