// Package lookup finds what the zone has for a request, and settles its part in the fetch of what it has not.
package lookup

import (
	"bytes"
	"slices"
	"time"

	"larder/httpparse"
	"larder/internal/base/spare"
	"larder/internal/flow/request"
	"larder/internal/flow/route"
	"larder/internal/rules/acl"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
	"larder/internal/store/zone"
)

// A Lookup is one request's dealings with the zone. The rule that it has settled on is the request's Rule.
type Lookup struct {
	request *request.Request
	contents
}

// contents is what goes along when a lookup changes hands.
type contents struct {
	// Object is the one that has been found or fetched. On a miss it is the stale one, if there is one.
	Object cache.Object
	// Candidates lists the rules that may apply, up to the first that certainly does.
	Candidates []Candidate
	// Searches has one for each distinct key of the candidates.
	Searches []*cache.Search
	Ask      policy.Ask

	fields httpparse.Header // of Object, if parsed says so
	progress
}

// progress starts from zero for each request.
type progress struct {
	// Search is the one for the key of the request's rule.
	Search *cache.Search
	// Shared is how far the request has come with the shared tier.
	Shared SharedState

	purpose  Purpose
	waiting  bool          // for another request's fetch
	deadline time.Duration // of that wait; 0 if it has no limit
	next     int           // the search whose turn it is
	rounds   int           // times that it has started over
	counted  bool          // the request has been counted as an access to its object
	alone    bool          // it does not wait for another's fetch
	parsed   bool
}

// A Candidate is a rule that may turn out to be the one that applies.
type Candidate struct {
	Rule    *route.Rule
	Certain bool          // it applies whatever the response is, unless an earlier one does
	Search  *cache.Search // nil if the rule stores nothing
}

// A Purpose is what a request is looked up for.
type Purpose uint8

// The purposes.
const (
	ForClient  Purpose = iota
	ForRefresh         // of a stale object that a client is being served
	ForWarming
)

// A SharedState says whether the shared tier has been asked, which happens once for a request.
type SharedState uint8

// The states.
const (
	SharedUntried SharedState = iota
	SharedMissed
	SharedFound
)

// Init is called once, before any other use.
func (l *Lookup) Init(r *request.Request) { l.request = r }

// Begin readies a lookup that has been closed.
func (l *Lookup) Begin(purpose Purpose) {
	l.progress = progress{purpose: purpose, counted: purpose == ForRefresh}
	l.Searches, l.Candidates = l.Searches[:0], l.Candidates[:0]
}

// Purpose returns what Begin was told.
func (l *Lookup) Purpose() Purpose { return l.purpose }

// Swap exchanges all that two lookups on one loop have found and lead. Neither has a read under way.
func (l *Lookup) Swap(other *Lookup) {
	l.contents, other.contents = other.contents, l.contents
	for _, each := range [...]*Lookup{l, other} {
		for _, s := range each.Searches {
			s.MoveTo(&each.request.Request, each.request.Task)
		}
	}
}

// Choose lists the candidates for the request, taken to have this method, and reports whether any of them stores.
func (l *Lookup) Choose(method []byte) bool {
	r := l.request
	now := r.Now()
	for _, rule := range r.Route.Rules {
		match := rule.Match(&r.Env, method, now)
		// A body that the rule does not look at could choose a response for everyone.
		if match == acl.No || r.Length != 0 && !rule.NeedsBody() {
			continue
		}
		l.Candidates = append(l.Candidates, Candidate{rule, match == acl.Yes, l.searchFor(rule, method)})
		if match == acl.Yes {
			break
		}
	}
	return len(l.Searches) > 0
}

// Use settles on a rule that the caller has chosen, in place of Choose and Step. The request's directives play no part.
func (l *Lookup) Use(rule *route.Rule, method []byte) {
	l.request.Rule, l.Search, l.Ask = rule, l.searchFor(rule, method), policy.Ask{}
}

// searchFor returns the search for the rule's key, which an earlier rule may have begun.
func (l *Lookup) searchFor(rule *route.Rule, method []byte) *cache.Search {
	r, place, count := l.request, rule.Config.Place, len(l.Searches)
	if place == (zone.Place{}) {
		return nil
	}
	if count == cap(l.Searches) {
		l.Searches = append(l.Searches, nil)[:count]
	}
	unused := &l.Searches[:count+1][count]
	if *unused == nil {
		*unused = new(cache.Search)
	}
	s := *unused
	s.Key = rule.AppendKey(s.Key[:0], &r.Env, method, r.Env.HTTPS)
	for _, earlier := range l.Searches {
		if bytes.Equal(earlier.Key, s.Key) {
			return earlier
		}
	}
	s.Hop, s.Head = r.Hop(), false
	s.Begin(r.Cache(), &r.Request, r.Task, place)
	l.Searches = l.Searches[:count+1]
	return s
}

// Adopt settles on a key, and on the rule with that key which stored the object, or else the first.
func (l *Lookup) Adopt(s *cache.Search) {
	r := l.request
	l.Search, r.Rule = s, nil
	for _, c := range l.Candidates {
		if c.Search == s && (r.Rule == nil || c.Rule.ID == l.Object.Rule) {
			r.Rule = c.Rule
		}
	}
	l.Ask.Read(r.Options(), &r.Request)
}

// AdoptFor settles on the candidate that applies to a response, and reports whether that stores.
func (l *Lookup) AdoptFor(response *httpparse.Response) bool {
	r := l.request
	r.Env.Response = response
	i := slices.IndexFunc(l.Candidates, func(c Candidate) bool { return c.Certain || c.Rule.Holds(&r.Env) })
	r.Env.Response = nil
	if i < 0 || l.Candidates[i].Search == nil {
		return false
	}
	r.Rule, l.Search = l.Candidates[i].Rule, l.Candidates[i].Search
	return true
}

// Fields returns the object's head, parsed. A plain hit never needs it.
func (l *Lookup) Fields() *httpparse.Header {
	if !l.parsed {
		l.parsed = true
		_ = l.fields.Parse(l.Object.Fields()) // it was parsed before it was stored
	}
	return &l.fields
}

// HeadChanged is called after a change to the object's head.
func (l *Lookup) HeadChanged() { l.parsed = false }

// Release lets go of the object.
func (l *Lookup) Release() {
	l.Object.Release()
	l.parsed = false
}

// Stop ends the flights that the request leads, and its reads from the disk.
func (l *Lookup) Stop() {
	for _, s := range l.Searches {
		s.Stop()
	}
}

// Leave gives up the request's place in a flight, once it reads the response or has no use for it.
func (l *Lookup) Leave() {
	for _, s := range l.Searches {
		s.Leave()
	}
}

// Close releases all that the lookup holds. Its candidates can still be read.
func (l *Lookup) Close() {
	l.Release()
	for _, s := range l.Searches {
		s.End()
	}
	if l.waiting = false; cap(l.fields.Fields) > spare.MaxFields {
		l.fields = httpparse.Header{}
	}
}

// Abandon is Close for a request that goes on as if no rule applied.
func (l *Lookup) Abandon() {
	l.Close()
	l.Searches, l.Candidates = l.Searches[:0], l.Candidates[:0]
}
