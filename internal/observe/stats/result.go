package stats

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
