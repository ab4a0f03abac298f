package lookup

import (
	"larder/httpparse"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// maxRounds bounds how often a request starts over because what it found or waited for has gone.
// After that it goes to the origin as if nothing were cached.
const maxRounds = 8

// ErrNotCached is the answer to a request that says only-if-cached, and would need the origin.
var ErrNotCached = &httpparse.Error{Status: 504, Reason: "the request says only-if-cached, and nothing stored answers it"}

// A Verdict is what a request is to do next.
type Verdict uint8

// The verdicts.
const (
	// Wait: the task runs again, and Step is called again.
	Wait Verdict = iota
	// Serve: the object answers the request. It may still be arriving.
	Serve
	// ServeAndRefresh: so it does, while a fetch renews it.
	ServeAndRefresh
	// Fetch: the request leads the flights for its keys.
	Fetch
	// Forward: it goes to the origin by itself, and the response is not stored.
	Forward
	// Fail: it gets the failure that Step returns.
	Fail
	// Redundant: another fetch is doing what this refresh would.
	Redundant

	startOver
)

// Step takes the lookup on as far as it can, and notes the outcome in the request.
func (l *Lookup) Step() (Verdict, *httpparse.Error) {
	for l.rounds <= maxRounds {
		var verdict Verdict
		var failure *httpparse.Error
		if l.waiting {
			verdict, failure = l.await()
		} else {
			verdict, failure = l.find()
		}
		if verdict != startOver {
			return verdict, failure
		}
		l.Again()
	}
	l.Abandon()
	l.request.Outcome = policy.Outcome{Forward: policy.ForwardBypass}
	return Forward, nil
}

// Again has the next Step start over, and reports whether that will. The request keeps any flights that it leads.
func (l *Lookup) Again() bool {
	l.Release()
	l.next, l.waiting = 0, false
	l.rounds++
	return l.rounds <= maxRounds
}

// Waiting reports whether the request waits for another's fetch.
func (l *Lookup) Waiting() bool { return l.waiting }

// find tries the candidates' keys in order.
func (l *Lookup) find() (Verdict, *httpparse.Error) {
	r := l.request
	for ; l.next < len(l.Searches); l.next++ {
		switch s := l.Searches[l.next]; s.Find(&l.Object, r.Now()) {
		case cache.Found:
			if l.suits(s) {
				l.Adopt(s)
				return l.consider()
			}
			l.Release()
		case cache.Pending:
			return Wait, nil
		case cache.VariantMissing:
			r.Outcome.Forward = policy.ForwardVaryMiss
		case cache.Missing, cache.Unreadable:
		}
	}
	l.Adopt(l.Searches[0])
	return l.miss()
}

// suits reports whether an object that has been found is one for this request at all, be it fresh or stale.
func (l *Lookup) suits(s *cache.Search) bool {
	r, o := l.request, &l.Object
	if o.HeadOnly && (!r.IsHead() || o.Freshness.FreshUntil() <= r.Now()) {
		return false
	}
	// A body that was fetched plain stands for every coding, unless this client wants one that only the origin has.
	if offered := r.Route.Config.Compress; len(offered) > 0 && r.Has(httpparse.AcceptEncoding) && o.Coding == policy.Identity &&
		!s.VariesOnCoding() && policy.WantsOtherCoding(&r.Request, offered) && policy.VariesOnCoding(l.Fields()) {
		r.Outcome.Forward = policy.ForwardVaryMiss
		return false
	}
	return true
}

// consider decides what a stored object is good for.
func (l *Lookup) consider() (Verdict, *httpparse.Error) {
	r, verdict := l.request, Serve
	options := r.Options()
	if options.Inactive > 0 || options.Extends() {
		l.countAccess()
	}
	switch use := policy.Use(options, &l.Object.Freshness, &l.Ask, r.Now()); {
	case use == policy.Fresh || use == policy.ServeStale:
	case l.purpose != ForClient:
		r.Outcome.Forward = policy.ForwardStale
		return l.miss()
	case use == policy.ServeStaleAndRefresh:
		verdict = ServeAndRefresh
	default:
		if r.Outcome.Forward = use.Forward(); l.Object.HeadOnly {
			l.Search.Drop(&l.Object) // a head is replaced, never renewed
		}
		if use == policy.Pass || l.Object.HeadOnly {
			l.Release()
		}
		return l.miss()
	}
	if !r.Outcome.Collapsed {
		r.Outcome = policy.Outcome{Forward: policy.Hit, TTL: l.Object.Freshness.TTL(r.Now()), Shared: l.Shared == SharedFound}
	}
	return verdict, nil
}

func (l *Lookup) countAccess() {
	if l.counted {
		return
	}
	l.counted = true
	options := l.request.Options()
	if options.Inactive > 0 {
		terms := l.Terms()
		l.Search.Prolong(&l.Object, &terms, func(expires int64) int64 { return diskExpiry(options, expires) })
	}
	if options.Extends() {
		l.Object.Access(options, l.request.Now())
	}
}

// miss gets the request a response that is not in the zone: by leading a fetch, or by sharing
// another's. A leader comes here twice: to start its flight, and after a second look, to fetch.
func (l *Lookup) miss() (Verdict, *httpparse.Error) {
	r := l.request
	switch {
	case l.Ask.OnlyIfCached() && l.purpose == ForClient:
		return Fail, ErrNotCached
	case l.Search.Leading():
		l.Leave()
		return Fetch, nil
	}
	l.Stop()
	var arriving cache.Object
	l.Search.Head = r.IsHead()
	role := l.Search.Join(&arriving, l.mayCollapse())
	l.leaveOthers()
	switch {
	case role == cache.Leader:
		// Any of the rules may be the one to store, and a removal under its key must not be missed.
		for _, s := range l.Searches {
			if s != l.Search {
				s.Lead()
			}
		}
		return startOver, nil // the last flight may have stored the object since the lookup
	case l.purpose == ForRefresh:
		arriving.Release()
		return Redundant, nil
	case role == cache.Streamer:
		return l.stream(&arriving), nil
	}
	l.waiting, l.deadline = true, 0
	if limit := r.Rule.Config.WaitTimeout; limit > 0 {
		l.deadline = r.Loop.Now() + limit
	}
	return l.await()
}

func (l *Lookup) leaveOthers() {
	for _, s := range l.Searches {
		if s != l.Search {
			s.Leave()
		}
	}
}

// mayCollapse reports whether this request and others for its key are likely to be able to use one response.
func (l *Lookup) mayCollapse() bool {
	r := l.request
	return l.purpose == ForRefresh || r.Rule.Config.Wait && !l.alone && !l.Personal() &&
		r.Outcome.Forward != policy.ForwardRequest && l.Search.Refused(r.Now()) == cache.NotRefused
}

// Personal reports whether the request makes it unlikely that its response is stored, or has
// conditions that only the origin may judge.
func (l *Lookup) Personal() bool {
	r := l.request
	return l.Ask.NoStore() || r.Has(httpparse.Authorization) && !r.Options().Force ||
		r.Has(httpparse.IfMatch) || r.Has(httpparse.IfUnmodifiedSince)
}

// await waits for the head of another request's fetch.
func (l *Lookup) await() (Verdict, *httpparse.Error) {
	r := l.request
	answered, failure, declined := l.Search.Answered()
	if !answered && l.deadline == 0 {
		return Wait, nil
	}
	if !answered && r.Loop.Now() < l.deadline {
		r.Task.WakeAt(l.deadline)
		return Wait, nil
	}
	l.waiting, r.Outcome.Collapsed = false, answered
	if failure != nil {
		return l.Failed(failure)
	}
	l.alone = !answered || declined
	return startOver, nil
}

// stream takes a response that is still arriving.
func (l *Lookup) stream(arriving *cache.Object) Verdict {
	r := l.request
	l.Release()
	l.Object = *arriving
	if policy.Use(r.Options(), &l.Object.Freshness, &l.Ask, r.Now()) != policy.Fresh {
		l.alone = true
		return startOver
	}
	r.Outcome.Collapsed = true
	return Serve
}

// Failed deals with a fetch, this request's or another's, that has brought no response. It ends the
// request's flights, and returns Serve if the stale object stands in.
func (l *Lookup) Failed(failure *httpparse.Error) (Verdict, *httpparse.Error) {
	stale := l.StaleWillDo()
	l.Decline(failure)
	if !stale {
		return Fail, failure
	}
	l.request.Outcome.StaleOnError = true
	return Serve, nil
}

// StaleWillDo reports whether the object may stand in for a failing origin. One that has been purged during the fetch may not.
func (l *Lookup) StaleWillDo() bool {
	r := l.request
	return l.Object.Present() && !l.Search.Cancelled() && policy.UsableOnError(r.Options(), &l.Object.Freshness, &l.Ask, r.Now())
}

// Decline tells those who wait for this request's fetch that they will get nothing from it.
func (l *Lookup) Decline(failure *httpparse.Error) {
	for _, s := range l.Searches {
		s.Decline(failure)
	}
}
