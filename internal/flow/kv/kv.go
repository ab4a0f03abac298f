// Package kv serves the requests of key-value routes. Values are found and delivered as cached objects are.
package kv

import (
	"errors"
	"syscall"

	"larder/httpparse"
	"larder/internal/base/spare"
	"larder/internal/flow/delivery"
	"larder/internal/flow/lookup"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
	"larder/internal/rules/acl"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
	"larder/internal/store/zone"
)

// The answers that a purge has too.
var (
	NothingPurged = &httpparse.Error{Status: 404, Reason: "nothing is stored for this request"}
	ErrDisk       = &httpparse.Error{Status: 500, Reason: "the change could not be written to the disk"}
)

var (
	replyStored     = &httpparse.Error{Status: 200, Reason: "stored"}
	replyDeleted    = &httpparse.Error{Status: 200, Reason: "deleted"}
	errEmpty        = &httpparse.Error{Status: 400, Reason: "a value cannot be empty"}
	errPartial      = &httpparse.Error{Status: 400, Reason: "a value is written whole; send it without Content-Range"}
	errNoRule       = &httpparse.Error{Status: 404, Reason: "no rule applies to this key"}
	errNoValue      = &httpparse.Error{Status: 404, Reason: "no value is stored under this key"}
	errMethod       = &httpparse.Error{Status: 405, Reason: "a value can be read, written or deleted"}
	errPrecondition = &httpparse.Error{Status: 412, Reason: "the stored value is not the one that the request's conditions name"}
	errDeleteLate   = &httpparse.Error{Status: 500, Reason: "the value is deleted, but the disk has failed to record that; a crash before it recovers brings the value back"}
	errUnreadable   = &httpparse.Error{Status: 503, Reason: "the value cannot be read now"}
	errSealed       = &httpparse.Error{Status: 503, Reason: "another process has taken over; send the value again"}
	errNoRoom       = &httpparse.Error{Status: 507, Reason: "there is no room for the value"}

	allowed = []byte("Allow: GET, HEAD, POST, PUT, DELETE\r\n")
)

// A Pool has the unused handlers of one loop, and is used only there.
type Pool struct{ spare spare.List[Handler] }

// A Handler serves one request.
type Handler struct {
	pool   *Pool
	upload cache.Upload
	state
}

// state is the part of a Handler that starts from zero for each request.
type state struct {
	request  *request.Request
	lookup   *lookup.Lookup
	delivery *delivery.Delivery
	step     step
	purge    bool

	freshness policy.Freshness // of the upload
	revision  uint64           // likewise, for its ETag
	write     *zone.Write
	receipt   *httpparse.Error // the reply once write is done
}

type step uint8

const (
	choosing step = iota
	opening
	reading
	receiving
	changing
	syncing
	answered
	waiting // not a place: the handler stays where it is until its task runs again
)

// Handle returns the handler for a request that has a key-value route. With purge it deletes, whatever the method.
func (p *Pool) Handle(r *request.Request, l *lookup.Lookup, d *delivery.Delivery, purge bool) *Handler {
	h := p.spare.Take()
	h.pool, h.state = p, state{request: r, lookup: l, delivery: d, purge: purge}
	return h
}

// Step reports whether the response has begun. It is called again after that if the value that was to be sent has gone.
func (h *Handler) Step() bool {
	if h.step == answered {
		if h.step = reading; !h.lookup.Again() {
			h.step = h.reply(errUnreadable)
		}
	}
	for h.step != answered {
		next := h.take()
		if next == waiting {
			return false
		}
		h.step = next
	}
	return true
}

func (h *Handler) take() step {
	switch h.step {
	case choosing:
		return h.choose()
	case opening:
		return h.open()
	case reading:
		return h.read()
	case receiving:
		return h.receive()
	case changing:
		return h.change()
	default:
		return h.awaitSync()
	}
}

// Close releases what the handler holds, at any step. It is called once.
func (h *Handler) Close() {
	h.upload.Close()
	h.pool.spare.Put(h)
}

func (h *Handler) reply(e *httpparse.Error) step { return h.replyWith(e, nil) }

func (h *Handler) replyWith(e *httpparse.Error, fields []byte) step {
	h.upload.Close()
	h.delivery.Reply(e, fields)
	return answered
}

func (h *Handler) verb() request.Verb {
	switch string(h.request.Method) {
	case "GET", "HEAD":
		return request.Read
	case "POST", "PUT":
		return request.Write
	case "DELETE":
		return request.Delete
	}
	if h.purge {
		return request.Delete
	}
	return request.NoVerb
}

// choose finds the rule and the key, which are the same whatever is done to the value.
func (h *Handler) choose() step {
	r := h.request
	switch r.Verb, r.Outcome.Forward = h.verb(), policy.ForwardMethod; r.Verb {
	case request.NoVerb:
		return h.replyWith(errMethod, allowed)
	case request.Read:
		r.Outcome.Forward = policy.ForwardURIMiss
	default:
	}
	for _, rule := range r.Route.Rules {
		if match := rule.Match(&r.Env, routing.MethodGet, r.Now()); match == acl.Yes || match == acl.Undecided && rule.Holds(&r.Env) {
			h.lookup.Use(rule, routing.MethodGet)
			return opening
		}
	}
	for _, rule := range r.Route.Rules {
		// The value would come back with its rule.
		if r.Verb == request.Delete && rule.Dormant(&r.Env) {
			h.lookup.Use(rule, routing.MethodGet)
			return opening
		}
	}
	if r.Verb == request.Delete && !h.purge {
		return h.reply(replyDeleted)
	}
	return h.reply(errNoRule)
}

// open waits for the disk's index, without which a value would seem to be missing.
func (h *Handler) open() step {
	switch r := h.request; {
	case !r.Cache().Ready(r.Task):
		return waiting
	case r.Verb == request.Read:
		return reading
	case r.Verb == request.Delete:
		return changing
	}
	return h.beginUpload()
}

// find looks the value up and holds it against the request's preconditions. If they hold, it goes on with then.
func (h *Handler) find(then func(*Handler) step) step {
	r, l := h.request, h.lookup
	var validators *policy.Validators
	switch result := l.Search.Find(&l.Object, r.Now()); {
	case result == cache.Pending:
		return waiting
	case result == cache.Unreadable:
		return h.reply(errUnreadable)
	case !policy.HasPreconditions(&r.Request):
		return then(h)
	case result == cache.Found:
		validators = &policy.Validators{ETag: l.Fields().Get(httpparse.ETag), Modified: l.Object.Freshness.Born()}
	}
	if !policy.PreconditionsHold(&r.Request, validators, r.Now()) {
		return h.reply(errPrecondition)
	}
	return then(h)
}

func (h *Handler) read() step { return h.find((*Handler).serve) }

func (h *Handler) serve() step {
	r, o := h.request, &h.lookup.Object
	if !o.Present() {
		return h.reply(errNoValue)
	}
	r.Outcome = policy.Outcome{Forward: policy.Hit, TTL: o.Freshness.TTL(r.Now())}
	h.delivery.Serve()
	return answered
}

// StorageFailure is the answer to a change that the zone has not taken.
func StorageFailure(err error) *httpparse.Error {
	if errors.Is(err, zone.ErrNoRoom) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return errNoRoom
	}
	return ErrDisk
}
