package flow

import (
	"errors"
	"io"
	"strconv"
	"syscall"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/acl"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
	"larder/internal/store/zone"
)

// This file is the flow of a key-value route. Values are read by the cache's own delivery.

var allowedOnValues = []byte("Allow: GET, HEAD, POST, PUT, DELETE\r\n")

// A verb is what a request does to a value.
type verb uint8

const (
	noVerb verb = iota
	readValue
	writeValue
	deleteValue
)

func (x *Exchange) verbOf() verb {
	switch string(x.request.Method) {
	case "GET", "HEAD":
		return readValue
	case "POST", "PUT":
		return writeValue
	case "DELETE":
		return deleteValue
	}
	if x.purgesValue {
		return deleteValue
	}
	return noVerb
}

// beginValue finds the rule and the key, which are the same whatever is done to the value.
func (x *Exchange) beginValue() step {
	if x.verb, x.outcome.Forward = x.verbOf(), policy.ForwardMethod; x.verb == noVerb {
		return x.replyWith(errValueMethod, allowedOnValues)
	} else if x.verb == readValue {
		x.outcome.Forward = policy.ForwardURIMiss
	}
	for _, rule := range x.route.Rules {
		if match := rule.Match(&x.env, methodGet, x.now()); match == acl.Yes || match == acl.Undecided && rule.Holds(&x.env) {
			x.rule, x.search = rule, x.searchFor(rule, methodGet)
			return openingValue
		}
	}
	for _, rule := range x.route.Rules {
		// The value would come back with its rule.
		if x.verb == deleteValue && rule.Dormant(&x.env) {
			x.rule, x.search = rule, x.searchFor(rule, methodGet)
			return openingValue
		}
	}
	if x.verb == deleteValue && !x.purgesValue {
		return x.reply(replyDeleted)
	}
	return x.reply(errNoRule)
}

// openValue waits for the disk's index, without which a value would seem to be missing.
func (x *Exchange) openValue() step {
	switch {
	case !x.cache().Ready(x.task):
		return waiting
	case x.verb == readValue:
		return readingValue
	case x.verb == deleteValue:
		return changingValue
	case x.request.Length == 0:
		return x.reply(errEmptyValue)
	case x.request.Has(httpparse.ContentRange): // RFC 9110 14.5
		return x.reply(errPartialValue)
	}
	var expires int64
	x.freshness, expires = policy.ValueFreshness(x.options(), &x.request, x.now())
	if err := x.upload.Begin(x.search, x.request.Length, expires); err != nil {
		return x.reply(storageFailure(err))
	}
	x.revision = x.upload.Version()
	x.inviteBody()
	return receivingValue
}

// findValue reports whether the lookup is over and the request's preconditions hold, and if not, what to do.
func (x *Exchange) findValue() (otherwise step, ok bool) {
	var validators *policy.Validators
	switch result := x.search.Find(&x.object, x.now()); {
	case result == cache.Pending:
		return waiting, false
	case result == cache.Unreadable:
		return x.reply(errValueUnreadable), false
	case !policy.HasPreconditions(&x.request):
		return waiting, true
	case result == cache.Found:
		validators = &policy.Validators{ETag: x.storedFields().Get(httpparse.ETag), Modified: x.object.Freshness.Born()}
	}
	if !policy.PreconditionsHold(&x.request, validators, x.now()) {
		return x.reply(errPrecondition), false
	}
	return waiting, true
}

func (x *Exchange) readValue() step {
	if next, ok := x.findValue(); !ok {
		return next
	}
	if !x.object.Present() {
		return x.reply(errNoValue)
	}
	x.outcome = policy.Outcome{Forward: policy.Hit, TTL: x.object.Freshness.TTL(x.now())}
	return x.deliver()
}

// receiveValue streams the request's body into the zone.
func (x *Exchange) receiveValue() step {
	for {
		p, early := x.gathered[min(x.upload.Size(), int64(len(x.gathered))):], true
		var err error
		if len(p) == 0 {
			p, err = x.client.ReadBody()
			early = false
		}
		switch {
		case errors.Is(err, io.EOF) && x.upload.Size() == 0:
			return x.reply(errEmptyValue)
		case errors.Is(err, io.EOF):
			return changingValue
		case err != nil:
			return x.reply(msg.Failure(err))
		case len(p) == 0:
			return waiting
		}
		switch n, err := x.upload.Write(p); {
		case err != nil:
			return x.reply(storageFailure(err))
		case n == 0:
			return waiting
		case !early:
			x.client.DiscardBody(n)
		}
	}
}

// changeValue commits the upload or deletes the value, if the request's conditions hold at that very moment.
func (x *Exchange) changeValue() step {
	if x.verb == writeValue && !x.search.Leading() {
		if ready, err := x.upload.Ready(); err != nil {
			return x.reply(storageFailure(err))
		} else if !ready {
			return waiting
		}
	}
	if policy.HasPreconditions(&x.request) {
		if !x.search.Leading() {
			x.search.Lead()
		}
		if next, ok := x.findValue(); !ok {
			return next
		}
		x.releaseObject()
	}
	if x.verb == writeValue && x.keyRetired() {
		return x.reply(x.retirement()) // nothing could read the value, or ever free its room
	}
	err := x.applyChange()
	x.search.End()
	switch {
	case errors.Is(err, cache.ErrOvertaken):
		return changingValue
	case err != nil:
		return x.reply(storageFailure(err))
	}
	return syncing
}

func (x *Exchange) applyChange() (err error) {
	if x.verb == writeValue {
		x.receipt = replyStored
		x.write, err = x.upload.Commit(x.valueHead(), x.freshness, x.rule.ID)
		return err
	}
	var found bool
	if found, x.write, err = x.search.Delete(); found || !x.purgesValue {
		x.receipt = replyDeleted
	} else {
		x.receipt = replyNothingPurged
	}
	if x.purgesValue && x.write == nil && err == nil {
		x.write = x.cache().Sync(x.task) // a purge outlasts a crash, however its rule writes
	}
	return err
}

// valueHead builds, in the worker's scratch space, the head that the value is served with.
func (x *Exchange) valueHead() []byte {
	w, r := x.worker, &x.request
	lines := appendStatusLine(w.lines[:0], 200, reasonOK)
	for i := range r.Fields {
		if f := &r.Fields[i]; f.ID == httpparse.ContentEncoding {
			lines = msg.AppendField(lines, "Content-Encoding", f.Value)
		}
	}
	if kind := r.Get(httpparse.ContentType); len(kind) > 0 {
		lines = msg.AppendField(lines, "Content-Type", kind)
	} else {
		lines = append(lines, "Content-Type: application/octet-stream\r\n"...)
	}
	w.lines = x.appendValueTag(lines)
	return w.lines
}

func (x *Exchange) appendValueTag(dst []byte) []byte {
	return append(strconv.AppendUint(append(dst, `ETag: "`...), x.revision, 36), "\"\r\n"...)
}

func storageFailure(err error) *httpparse.Error {
	if errors.Is(err, zone.ErrNoRoom) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return errNoRoom
	}
	return errDisk
}
