package balancer

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func ExampleRendezvous() {
	r := NewRendezvous([]Server{{Name: "a", Weight: 1}, {Name: "b", Weight: 1}, {Name: "c", Weight: 2}})
	for _, down := range []int{-1, 0} {
		for hash := range uint64(24) {
			fmt.Printf("%c", 'a'+r.Pick(hash, func(i int) bool { return i != down }))
		}
		fmt.Println()
	}
	// Output:
	// babbacacbabacccbcbcccbcc
	// bcbbbcccbcbccccbcbcccbcc
}

func drawNamedServers(t *rapid.T) (servers []Server) {
	for i, weight := range rapid.SliceOfN(rapid.IntRange(1, 10), 2, 8).Draw(t, "weights") {
		servers = append(servers, Server{Name: fmt.Sprintf("10.0.0.%d:80", i), Weight: weight})
	}
	return servers
}

func TestHashSharesFollowTheWeights(t *testing.T) {
	const keys = 5000
	rapid.Check(t, func(t *rapid.T) {
		servers, total := drawNamedServers(t), 0
		r, picks := NewRendezvous(servers), make([]float64, len(servers))
		for hash := range uint64(keys) {
			picks[r.Pick(hash, everyServer)]++
		}
		for _, s := range servers {
			total += s.Weight
		}
		for i, s := range servers {
			if want := float64(keys*s.Weight) / float64(total); math.Abs(picks[i]-want) > 6*math.Sqrt(want) {
				t.Fatalf("picks %v for servers %v", picks, servers)
			}
		}
	})
}

func TestOnlyTheKeysOfAServerThatLeavesMove(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		servers := drawNamedServers(t)
		gone := rapid.IntRange(0, len(servers)-1).Draw(t, "gone")
		rest := rapid.Permutation(slices.Delete(slices.Clone(servers), gone, gone+1)).Draw(t, "rest")
		before, after := NewRendezvous(servers), NewRendezvous(rest)
		for _, hash := range rapid.SliceOfN(rapid.Uint64(), 50, 50).Draw(t, "hashes") {
			was, now := servers[before.Pick(hash, everyServer)], rest[after.Pick(hash, everyServer)]
			if was != servers[gone] && now != was {
				t.Fatalf("%d moved from %v to %v", hash, was, now)
			}
			if down := servers[before.Pick(hash, func(i int) bool { return i != gone })]; down != now {
				t.Fatalf("%d goes to %v while the server is down, and to %v once it is removed", hash, down, now)
			}
		}
	})
}

func TestEveryPickerKeepsBackupsForLast(t *testing.T) {
	servers := []Server{{Name: "a", Weight: 9, Backup: true}, {Name: "b", Weight: 1}, {Name: "c"}}
	for name, pick := range map[string]func(func(int) bool) int{
		"hash": func(usable func(int) bool) int { return NewRendezvous(servers).Pick(1, usable) },
		"least": func(usable func(int) bool) int {
			return NewRoundRobin(servers).PickLeast(usable, func(i int) int { return i })
		},
	} {
		got := []int{pick(everyServer), pick(func(i int) bool { return i != 1 }), pick(func(i int) bool { return i == 2 })}
		if !slices.Equal(got, []int{1, 0, -1}) {
			t.Errorf("%s picks %v", name, got)
		}
	}
}

func TestLeastLoadFillsServersByWeight(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		servers := drawNamedServers(t)
		r, loads := NewRoundRobin(servers), make([]int, len(servers))
		for _, s := range servers {
			for range 3 * s.Weight {
				loads[r.PickLeast(everyServer, func(i int) int { return loads[i] })]++
			}
		}
		for i, s := range servers {
			if loads[i] != 3*s.Weight {
				t.Fatalf("loads %v for servers %v", loads, servers)
			}
		}
	})
}
