package main

import "testing"

func TestQuartiles(t *testing.T) {
	for want, values := range map[spread][]float64{
		{3, 3, 3}:         {3},
		{1.25, 1.5, 1.75}: {2, 1},
		{2, 3, 4}:         {5, 1, 4, 2, 3},
		{2.5, 4, 5.5}:     {900, 1, 6, 2, 5, 3, 4},
	} {
		if got := spreadOf(values); got != want {
			t.Errorf("%v: got %s, want %s", values, got, want)
		}
	}
}

// The machine halves its speed between the two turns of the third round. The ratio of the medians would be 4.
func TestRatioIsUnmovedByAChangeOfSpeed(t *testing.T) {
	res := measured(smallHit, servers[:2], []float64{10, 10, 10, 20, 20}, []float64{20, 20, 40, 40, 40})
	if got := res.entrants[1].over(res.entrants[0], cost); got != (spread{2, 2, 2}) {
		t.Errorf("got %s, want 2 throughout", got)
	}
}

func TestBestPeerIsJudgedRoundByRound(t *testing.T) {
	field := []server{{name: "ours"}, {name: "lower median", role: peer}, {name: "lower ratio", role: peer}}
	res := measured(scenario{}, field, []float64{10, 20, 40}, []float64{30, 30, 120}, []float64{20, 40, 80})
	ours, want := res.entrants[0], res.entrants[2]
	if cheapest, fastest := res.cheapestPeer(ours), res.fastestPeer(ours); cheapest != want || fastest != want {
		t.Errorf("the cheapest is %q and the fastest %q, want %q", cheapest.server, fastest.server, want.server)
	}
}
