// Package balancer picks a server for each request. It knows servers by their position in a list, and does no I/O.
package balancer

// A Server is what a picker needs to know of one.
type Server struct {
	Name   string // what Rendezvous knows it by
	Weight int    // its share; 0 or less takes no requests
	Backup bool   // used only when no other server can be
}

// RoundRobin takes servers in turn, in proportion to their weights and evenly interleaved: weights of
// 2, 1 and 1 give a b c a, not a a b c. It is not safe for concurrent use.
type RoundRobin struct {
	servers []Server
	credit  []int
}

// NewRoundRobin returns a picker for servers, which must not change afterwards.
func NewRoundRobin(servers []Server) *RoundRobin {
	return &RoundRobin{servers: servers, credit: make([]int, len(servers))}
}

// Pick returns the next server among those that usable admits, or -1 if there is none.
func (r *RoundRobin) Pick(usable func(server int) bool) int {
	if i := r.pick(usable, false); i >= 0 {
		return i
	}
	return r.pick(usable, true)
}

// PickLeast is Pick among the servers that have the least load for their weight. No load may rise during the call.
func (r *RoundRobin) PickLeast(usable func(server int) bool, load func(server int) int) int {
	for _, backup := range [...]bool{false, true} {
		least, weight := 1, 0 // an infinite ratio
		noWorse := func(i int) bool { return usable(i) && load(i)*weight <= least*r.servers[i].Weight }
		for i, s := range r.servers {
			if s.Backup == backup && s.Weight > 0 && noWorse(i) {
				least, weight = load(i), s.Weight
			}
		}
		if i := r.pick(noWorse, backup); i >= 0 {
			return i
		}
	}
	return -1
}

// pick credits each candidate with its weight, and charges the richest with the sum of them all.
func (r *RoundRobin) pick(usable func(int) bool, backup bool) int {
	best, total := -1, 0
	for i, s := range r.servers {
		if s.Backup != backup || s.Weight <= 0 || !usable(i) {
			continue
		}
		r.credit[i] += s.Weight
		total += s.Weight
		if best < 0 || r.credit[i] > r.credit[best] {
			best = i
		}
	}
	if best >= 0 {
		r.credit[best] -= total
	}
	return best
}
