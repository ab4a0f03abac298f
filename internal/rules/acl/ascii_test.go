package acl

import "testing"

func TestOnlyCapitalsAreLoweredWhereverTheyStand(t *testing.T) {
	for c := range 256 {
		for at := range 19 {
			text := []byte("Ab@Z[\xffz\xc1A.Example-Z")
			text[at] = byte(c)
			want := []byte("X")
			for _, b := range text {
				if 'A' <= b && b <= 'Z' {
					b += 'a' - 'A'
				}
				want = append(want, b)
			}
			if got := AppendLower([]byte("X"), text); string(got) != string(want) {
				t.Fatalf("%q becomes %q, want %q", text, got, want)
			}
		}
	}
}
