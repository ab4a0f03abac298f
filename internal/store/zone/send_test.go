package zone

import "testing"

func TestAPartThatFindsTooManyWaitingAsksAgain(t *testing.T) {
	const size = 1000
	z, err := open(Options{Memory: 1 << 20, PartSize: 4096}) // with nobody to make the moves
	if err != nil {
		t.Fatal(err)
	}
	defer z.memory.Close()
	part, _ := z.memory.ReservePart(z.memory.NewBody([]byte("k")), 0, size)
	defer part.Release()
	asks := func(sends int) int {
		before := len(z.hot)
		for range sends {
			z.NoteCopy(part, 0, size)
		}
		return len(z.hot) - before
	}
	for range maxHot {
		z.hot <- name{}
	}
	asks(hotAfter)
	for range maxHot {
		<-z.hot
	}
	if early, due, later := asks(hotAfter-1), asks(1), asks(7*hotAfter); early != 0 || due != 1 || later != 3 {
		t.Errorf("it asks %d times too early, %d when it is hot, and %d while its count doubles three times", early, due, later)
	}
}
