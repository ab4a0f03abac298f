package main

import (
	"fmt"
	"slices"
)

// A spread is a median between its quartiles.
type spread struct{ lower, median, upper float64 }

func spreadOf(values []float64) spread {
	sorted := slices.Sorted(slices.Values(values))
	return spread{quantile(sorted, 0.25), quantile(sorted, 0.5), quantile(sorted, 0.75)}
}

func (s spread) String() string {
	return fmt.Sprintf("%s (%s–%s)", threeDigits(s.median), threeDigits(s.lower), threeDigits(s.upper))
}

// quantile interpolates between the two nearest values.
func quantile(sorted []float64, share float64) float64 {
	at := share * float64(len(sorted)-1)
	below := int(at)
	above := min(below+1, len(sorted)-1)
	return sorted[below] + (at-float64(below))*(sorted[above]-sorted[below])
}

// A figure is one of the numbers in a sample.
type figure func(sample) float64

func cost(s sample) float64    { return s.cost }
func rate(s sample) float64    { return s.rate }
func p50(s sample) float64     { return s.p50 }
func p99(s sample) float64     { return s.p99 }
func fetched(s sample) float64 { return s.fetched }

func (e *entrant) rounds(f figure) []float64 {
	values := make([]float64, len(e.samples))
	for i, s := range e.samples {
		values[i] = f(s)
	}
	return values
}

func (e *entrant) median(f figure) float64 { return spreadOf(e.rounds(f)).median }

// over divides round by round. The medians of two entrants may come from rounds in which the machine
// ran at different speeds, so their ratio is not to be trusted.
func (e *entrant) over(other *entrant, f figure) spread {
	ratios := e.rounds(f)
	for i, s := range other.samples {
		ratios[i] /= f(s)
	}
	return spreadOf(ratios)
}

// cheapestPeer returns the peer against which ours does worst, or nil. It is one peer for all rounds: the
// cheapest of each round would be the luckiest, and the more peers there were the lower the ratio would be.
func (r result) cheapestPeer(ours *entrant) *entrant {
	return r.peerWithLeast(func(p *entrant) float64 { return p.over(ours, cost).median })
}

func (r result) fastestPeer(ours *entrant) *entrant {
	return r.peerWithLeast(func(p *entrant) float64 { return ours.over(p, rate).median })
}

func (r result) peerWithLeast(score func(*entrant) float64) (best *entrant) {
	for _, p := range r.withRole(peer) {
		if best == nil || score(p) < score(best) {
			best = p
		}
	}
	return best
}
