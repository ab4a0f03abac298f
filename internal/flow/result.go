package flow

import (
	"net/http"

	"larder/internal/rules/policy"
)

// A Result is what became of a request, in the one word that the access log and the metrics have for it.
type Result uint8

// The results.
const (
	Local       Result = iota // neither a zone nor an origin has answered
	Hit                       // from the zone
	Stale                     // likewise, though it has expired
	Collapsed                 // from another request's fetch
	Revalidated               // the origin has confirmed what is stored
	Miss                      // fetched and stored; or a value that is not there
	Pass                      // looked up, fetched and not stored
	Bypass                    // fetched without a lookup
	Write                     // of a value
	Delete                    // likewise
	results
)

var resultWords = [results]string{"local", "hit", "stale", "collapsed", "revalidated", "miss", "pass", "bypass", "write", "delete"}

func (r Result) String() string { return resultWords[r] }

// Occurs reports whether a key-value route, or else a cache route, can have the result.
func (r Result) Occurs(kv bool) bool {
	return r == Local || r == Hit || r == Miss || kv == (r == Write || r == Delete)
}

// statusAbandoned is logged and counted for a request that ended before its response began. The number is nginx's.
const statusAbandoned = 499

func (x *Exchange) result() Result {
	o := &x.outcome
	switch {
	case x.servedFromZone() && o.Collapsed && !o.StaleOnError:
		return Collapsed
	case x.servedFromZone() && (o.StaleOnError || o.TTL < 0):
		return Stale
	case x.servedFromZone():
		return Hit
	case x.verb == readValue:
		return Miss
	case x.verb == writeValue:
		return Write
	case x.verb == deleteValue:
		return Delete
	case x.originStatus == http.StatusNotModified && x.order.validate:
		return Revalidated
	case o.Stored:
		return Miss
	case x.order.sentAt == 0 && !o.Collapsed:
		return Local
	case o.Forward == policy.ForwardBypass || o.Forward == policy.ForwardMethod:
		return Bypass
	}
	return Pass
}

func (x *Exchange) finalStatus() int {
	switch {
	case x.status != 0:
		return int(x.status)
	case x.announced:
		return http.StatusSwitchingProtocols
	}
	return statusAbandoned
}

// How a response, or a connection in TCP mode, has ended.
const (
	endComplete = "complete"
	endUpgraded = "upgraded"
	endCut      = "cut"     // it could not be completed
	endAborted  = "aborted" // the client left or stalled, or the server stopped
)

func (x *Exchange) ending() string {
	switch {
	case x.cut:
		return endCut
	case x.step != finished:
		return endAborted
	case x.status == 0:
		return endUpgraded
	}
	return endComplete
}
