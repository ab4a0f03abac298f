package balancer

import (
	"math"

	"github.com/cespare/xxhash/v2"
)

// Rendezvous is consistent hashing by highest random weight: each server draws a score from its name and
// the key, and the best one wins. The choice depends on names and weights alone, not on their order or on
// the process. When a server leaves, only its keys move, and they spread over the others by weight.
// It is safe for concurrent use.
type Rendezvous struct {
	servers []Server
	seeds   []uint64
}

// NewRendezvous returns a picker for servers, which have distinct names and must not change afterwards.
func NewRendezvous(servers []Server) *Rendezvous {
	r := &Rendezvous{servers: servers}
	for _, s := range servers {
		r.seeds = append(r.seeds, xxhash.Sum64String(s.Name))
	}
	return r
}

// Pick returns the server for the hash of a key among those that usable admits, or -1 if there is none.
// Random numbers in place of hashes give a random choice by weight.
func (r *Rendezvous) Pick(hash uint64, usable func(server int) bool) int {
	best, bestDraw := -1, 0.0
	for i, s := range r.servers {
		if s.Weight <= 0 || !usable(i) {
			continue
		}
		if d := draw(hash ^ r.seeds[i]); best < 0 || beats(s, d, r.servers[best], bestDraw) {
			best, bestDraw = i, d
		}
	}
	return best
}

// beats compares -ln(draw)/weight, which is exponentially distributed with the weight as its rate,
// so that a server has the lowest in proportion to its weight.
func beats(a Server, drawA float64, b Server, drawB float64) bool {
	switch {
	case a.Backup != b.Backup:
		return b.Backup
	case a.Weight == b.Weight:
		return drawA > drawB
	}
	return math.Log(drawA)*float64(b.Weight) > math.Log(drawB)*float64(a.Weight)
}

// draw maps x evenly into (0, 1), by the finaliser of SplitMix64. Nodes of different versions have to
// agree on it, so it never changes.
func draw(x uint64) float64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	x ^= x >> 31
	return float64(x>>11|1) / (1 << 53)
}
