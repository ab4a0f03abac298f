package zone

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

func TestWhatACacheHasPurgedStaysGoneAfterAPowerCut(t *testing.T) {
	const keys = 300
	o := small(t)
	p := &platter{t: t, dir: o.Dir, random: rand.New(rand.NewPCG(1, 3)), cutOne: 1 << 30, listed: map[string]bool{}}
	o.sync = p.sync
	r := openRig(t, o)
	putAll := func(step int) {
		for i := 0; i < keys; i += step {
			r.put(keyed(fmt.Sprint(i)), valueOf(i, 500), diskOnly)
		}
	}
	putAll(1)
	p.stable = p.read() // the kernel has written it back
	putAll(2)
	for i := 0; i < keys; i += 3 {
		r.Remove(fmt.Append(nil, i), nil)
	}
	must(t, r.AwaitSync(t.Context()))
	for range 10 {
		p.cutPower()
	}
	for _, c := range p.cuts {
		after := small(t)
		for file, b := range c.files {
			must(t, os.WriteFile(filepath.Join(after.Dir, file), b, 0o600))
		}
		seen := openRig(t, after).scan(nil)
		for i := range keys {
			if found := seen[fmt.Sprint(i)] > 0; i%3 == 0 && found || i%3 != 0 && i%2 != 0 && !found {
				t.Fatalf("%d is found: %t", i, found)
			}
		}
	}
}
