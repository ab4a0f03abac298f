package flow

import (
	"larder/internal/origin"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// maxRounds bounds how often a request starts over because what it found or waited for has gone.
// After that it goes to the origin as if nothing were cached.
const maxRounds = 8

// lookUp tries the candidates' keys in order.
func (x *Exchange) lookUp() step {
	for ; x.looked < len(x.searches); x.looked++ {
		switch s := x.searches[x.looked]; s.Find(&x.object, x.now()) {
		case cache.Found:
			x.adopt(s)
			return x.consider()
		case cache.Pending:
			return waiting
		case cache.VariantMissing:
			x.outcome.Forward = policy.ForwardVaryMiss
		case cache.Missing, cache.Unreadable:
		}
	}
	x.adopt(x.searches[0])
	return x.miss()
}

// consider decides what a stored object is good for.
func (x *Exchange) consider() step {
	options := x.options()
	if options.Inactive > 0 || options.Extends() {
		x.countAccess()
	}
	switch verdict := policy.Use(options, &x.object.Freshness, &x.ask, x.now()); {
	case verdict == policy.Fresh || verdict == policy.ServeStale:
	case x.background:
		return x.miss()
	case verdict == policy.ServeStaleAndRefresh:
		x.refreshBehind()
	default:
		if x.outcome.Forward = verdict.Forward(); verdict == policy.Pass {
			x.releaseObject()
		}
		return x.miss()
	}
	if !x.outcome.Collapsed {
		x.outcome = policy.Outcome{Forward: policy.Hit, TTL: x.object.Freshness.TTL(x.now()), Shared: x.borrowed}
	}
	return x.deliver()
}

func (x *Exchange) countAccess() {
	if x.counted {
		return
	}
	x.counted = true
	options := x.options()
	if options.Inactive > 0 {
		terms := x.Terms()
		x.search.Prolong(&x.object, &terms, func(expires int64) int64 { return diskExpiry(options, expires) })
	}
	if options.Extends() {
		x.object.Access(options, x.now())
	}
}

// again starts over, keeping any flights that the exchange leads.
func (x *Exchange) again() step {
	x.releaseObject()
	x.looked, x.deadline = 0, 0
	switch x.rounds++; {
	case x.route.Config.KV && x.rounds <= maxRounds:
		return readingValue
	case x.route.Config.KV:
		return x.reply(errValueUnreadable)
	case x.rounds <= maxRounds:
		return lookingUp
	}
	x.endSearches()
	x.searches, x.candidates = x.searches[:0], x.candidates[:0]
	x.outcome = policy.Outcome{Forward: policy.ForwardBypass}
	if x.background {
		return finished
	}
	return x.fetch(order{})
}

// restart starts over after a delivery has failed before the client saw anything of it.
func (x *Exchange) restart() step {
	if x.order.sentAt != 0 && !origin.Idempotent(x.request.Method) {
		return x.reply(errUnreadable) // it must not be sent again
	}
	x.letGo(false)
	x.outcome = policy.Outcome{Forward: policy.ForwardURIMiss}
	return x.again()
}
