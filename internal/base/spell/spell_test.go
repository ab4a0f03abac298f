package spell

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestNearest(t *testing.T) {
	known := []string{"ttl", "if", "path_beg", "path_end", "use_stale", "upstream", "METH_GET", "cat", "car", "größe"}
	for word, want := range map[string]string{
		"tll": "ttl", "tt": "ttl", "pathbeg": "path_beg", "path_begin": "path_beg", "upstraem": "upstream",
		"use-stale": "use_stale", "meth_get": "METH_GET", "IF": "if", "grösse": "größe", "cab": "car",
		"": "", "of": "", "banana": "", "upstream_servers": "",
	} {
		for range 2 {
			if got := Nearest(word, known); got != want {
				t.Errorf("Nearest(%q) = %q, want %q", word, got, want)
			}
			slices.Reverse(known)
		}
	}
}

func TestOneSlipIsOneEdit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := []rune("abcdefgh")
	for range 200 {
		typed, at := slices.Clone(word), random.IntN(len(word)-1)
		switch random.IntN(4) {
		case 0:
			typed = slices.Delete(typed, at, at+1)
		case 1:
			typed = slices.Insert(typed, at, 'x')
		case 2:
			typed[at] = 'x'
		default:
			typed[at], typed[at+1] = typed[at+1], typed[at]
		}
		if there, back := distance(typed, word), distance(word, typed); there != 1 || back != 1 {
			t.Errorf("%q: distances %d and %d, want 1", string(typed), there, back)
		}
	}
}
