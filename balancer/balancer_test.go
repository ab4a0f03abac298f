package balancer

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"
)

func everyServer(int) bool { return true }

func ExampleRoundRobin() {
	r := NewRoundRobin([]Server{{Weight: 2}, {Weight: 1}, {Weight: 1}})
	for range 4 {
		fmt.Printf("%c", 'a'+r.Pick(func(int) bool { return true }))
	}
	// Output: abca
}

func TestEachRoundMatchesTheWeights(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var servers []Server
		total := 0
		for _, weight := range rapid.SliceOfN(rapid.IntRange(0, 20), 1, 8).Draw(t, "weights") {
			servers = append(servers, Server{Weight: weight})
			total += weight
		}
		r, picks := NewRoundRobin(servers), make([]int, len(servers))
		for range 3 * total {
			picks[r.Pick(everyServer)]++
		}
		for i, s := range servers {
			if picks[i] != 3*s.Weight {
				t.Fatalf("picks %v for servers %v", picks, servers)
			}
		}
	})
}

func TestBackupServesOnlyWhenNoOtherCan(t *testing.T) {
	r := NewRoundRobin([]Server{{Weight: 1}, {Weight: 9, Backup: true}})
	for _, c := range []struct {
		usable func(int) bool
		want   int
	}{{everyServer, 0}, {func(i int) bool { return i != 0 }, 1}, {func(int) bool { return false }, -1}} {
		if got := r.Pick(c.usable); got != c.want {
			t.Errorf("picked %d, want %d", got, c.want)
		}
	}
}
