// Package stats has the counters of requests. Each loop counts in its own, without locks or atomic operations.
package stats

// Route counts a route's requests since the start. On a cache route each is one of Hits,
// Fetches and Bypasses; on a key-value route, one of Gets, Posts and Deletes, unless it was refused.
type Route struct {
	Requests int64
	Hits     int64 // answered from the zone, or from another request's fetch
	Fetches  int64 // went to the origin, and the response was stored or the stored one renewed
	Bypasses int64 // went to the origin, and nothing was stored
	Aborts   int64 // ended before their response did

	Collapsed       int64 // those of Hits that shared a fetch
	Bytes, HitBytes int64 // sent, heads included

	Gets, Posts, Deletes int64

	Results [results]int64
	Classes [5]int64 // 1xx to 5xx
	// HitTime is how long Hits took, and OtherTime the rest. Origin is how long each fetch took to its head.
	HitTime, OtherTime, Origin Histogram
}

// Add adds the counts of o.
func (s *Route) Add(o *Route) {
	s.Requests += o.Requests
	s.Hits += o.Hits
	s.Fetches += o.Fetches
	s.Bypasses += o.Bypasses
	s.Aborts += o.Aborts
	s.Collapsed += o.Collapsed
	s.Bytes += o.Bytes
	s.HitBytes += o.HitBytes
	s.Gets += o.Gets
	s.Posts += o.Posts
	s.Deletes += o.Deletes
	addEach(s.Results[:], o.Results[:])
	addEach(s.Classes[:], o.Classes[:])
	s.HitTime.add(&o.HitTime)
	s.OtherTime.add(&o.OtherTime)
	s.Origin.add(&o.Origin)
}

// CountResponse takes a status above 599 for a server's error (RFC 9110 15).
func (s *Route) CountResponse(result Result, status int) {
	s.Requests++
	s.Results[result]++
	s.Classes[min(max(status/100, 1), len(s.Classes))-1]++
}
