// Package flow is the one request flow, whatever protocol a request came by.
//
// An [Exchange] takes a request from stage to stage. Each stage is a package below this one, with its own state:
//
//	receive -> route -> act -> lookup ---------------------> delivery    a hit
//	   |                 |       '-> fetch, as its waiter -> delivery    a miss, or a stale object
//	   |                 |-> a call of its own ------------> delivery    no rule applies
//	   |                 '-> kv ---------------------------> delivery    a value
//	   '-> admin ------------------------------------------> delivery    the manager, or a purge
//
// Protocols sit behind msg.Client, and origins behind origin.Origin.
package flow

// A Handler answers a request that is not for an origin, and keeps its own state.
type Handler interface {
	// Step does what can be done now, and reports whether it has begun the exchange's delivery.
	// It is called again after that only if the object that it chose to deliver has gone.
	Step() bool
	// Close is called once, at any step.
	Close()
}
