package e2e

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// soakStall is longer than a fetch waits for a slow client.
const soakStall = 1200 * time.Millisecond

// A soakStep is something that a client does. It has the source of its choices to itself.
type soakStep func(*rand.Rand)

// together runs the steps at once, and waits for them all.
func together(random *rand.Rand, steps ...soakStep) {
	var running sync.WaitGroup
	for _, step := range steps {
		own := forkRandom(random)
		running.Go(func() { step(own) })
	}
	running.Wait()
}

func forkRandom(random *rand.Rand) *rand.Rand {
	return rand.New(rand.NewPCG(random.Uint64(), random.Uint64()))
}

// underLoad runs the clients for as long as steer takes, and then lets each finish its request.
func (s *soak) underLoad(steer func()) {
	load, stop := context.WithCancel(s.ctx)
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	repeat := func(count int, pause time.Duration, step soakStep) {
		for range count {
			random := forkRandom(s.random)
			clients.Go(func() {
				for doze(load, time.Duration(random.Int64N(int64(2*pause)))) {
					step(random)
				}
			})
		}
	}
	repeat(10, 50*time.Millisecond, func(random *rand.Rand) { s.readFile(random, s.popularFile(random)) })
	repeat(2, 60*time.Millisecond, func(random *rand.Rand) { s.changeValue(random, oneOf(random, s.values...)) })
	repeat(2, 60*time.Millisecond, func(random *rand.Rand) { s.readValue(random, oneOf(random, s.values...), 0) })
	repeat(2, 60*time.Millisecond, func(random *rand.Rand) { s.readValue(random, oneOf(random, s.values...), soakStall) })
	repeat(6, 60*time.Millisecond, func(random *rand.Rand) { s.readFileStalling(random, s.largeFile(random), soakStall) })
	repeat(1, 300*time.Millisecond, func(random *rand.Rand) { s.damageValue(random, oneOf(random, s.values...)) })
	repeat(1, time.Second, s.replaceValueRule)
	repeat(1, 100*time.Millisecond, func(random *rand.Rand) { s.popularFile(random).change() })
	repeat(1, 250*time.Millisecond, func(random *rand.Rand) { s.purge(random, s.popularFile(random)) })
	repeat(3, 200*time.Millisecond, s.crowdFile)
	repeat(1, 300*time.Millisecond, s.crowdValue)
	steer()
}

// thrice leaves gaps of about a fetch's length, so that the steps of a crowd interleave in every way.
func (s *soak) thrice(step soakStep) soakStep {
	return func(random *rand.Rand) {
		for range 3 {
			doze(s.ctx, time.Duration(random.Int64N(int64(4*time.Millisecond))))
			step(random)
		}
	}
}

// crowdFile makes fetches, riders, changes and purges meet, which at the load's pace they seldom would by chance.
func (s *soak) crowdFile(random *rand.Rand) {
	f := oneOf(random, s.files...)
	read := s.thrice(func(random *rand.Rand) { s.readFile(random, f) })
	upset := s.thrice(func(random *rand.Rand) {
		switch random.IntN(3) {
		case 0:
			s.purge(random, f)
		case 1:
			f.change()
		}
	})
	together(random, read, read, read, read, upset)
}

func (s *soak) crowdValue(random *rand.Rand) {
	v := oneOf(random, s.values...)
	read := s.thrice(func(random *rand.Rand) { s.readValue(random, v, 0) })
	together(random, read, read, s.thrice(func(random *rand.Rand) { s.changeValue(random, v) }))
}

// purgeAFew comes just before the end of a process, which must not undo it. It returns the files.
func (s *soak) purgeAFew() []*soakFile {
	files := s.files[:16] // the most popular, and so the likeliest to be stored
	var steps []soakStep
	for _, f := range files {
		steps = append(steps, func(random *rand.Rand) { s.purge(random, f) })
	}
	together(s.random, steps...)
	return files
}

// readBack follows the end of a process, before much has been written anew.
func (s *soak) readBack(files []*soakFile) {
	var steps []soakStep
	for _, f := range files {
		steps = append(steps, func(random *rand.Rand) { s.readFile(random, f) })
	}
	for values := range slices.Chunk(s.values, 8) {
		steps = append(steps, func(random *rand.Rand) {
			for _, v := range values {
				s.readValue(random, v, 0)
			}
		})
	}
	together(s.random, steps...)
}
