package zone

import (
	"math/bits"
	"time"

	"larder/cachecore"
	"larder/persist"
)

// This file is how parts get to where the kernel can send them from without a copy.

const (
	// A part moves to the memory file once hotAfter times its size has been asked for. A move costs
	// several copies, which a part that is seldom sent would not repay.
	hotAfter = 16
	// maxHot parts wait for their move. Any more ask again later, so the hottest come first.
	maxHot = 64
	// Moves take one in moveShare of the time, and up to moveBurst at a stretch. One that takes longer has been held up.
	moveShare = 10
	moveBurst = 250 * time.Millisecond
)

// NoteCopy counts bytes of a part in memory that could be sent without a copy, were it in the memory file.
func (z *Zone) NoteCopy(part cachecore.Entry, number, count int) {
	unit, after := hotAfter*uint64(len(part.Bytes())), part.Counter().Add(uint64(count))
	// A part whose move has failed asks again each time its count has doubled.
	if z.keeper != nil || bits.Len64(after/unit) == bits.Len64((after-uint64(count))/unit) {
		return
	}
	select {
	case z.hot <- name{body: part.Body(), number: number}:
	default:
		part.Counter().Store(0)
	}
}

func (z *Zone) moveLoop() {
	var paid time.Time // when the moves so far will have had their share
	hot, rested := z.hot, time.NewTimer(0)
	defer rested.Stop()
	for {
		select {
		case n := <-hot:
			start := time.Now()
			_ = z.memory.MoveToFile(n.body, n.number) // a part that stays is copied
			if paid.Before(start) {
				paid = start
			}
			paid, hot = paid.Add(min(time.Since(start), moveBurst)*moveShare), nil
			rested.Reset(time.Until(paid) - moveBurst*moveShare)
		case <-rested.C:
			hot = z.hot
		case <-z.stop:
			return
		}
	}
}

// LendPart is [persist.Store.Lend] for a part.
func (z *Zone) LendPart(body cachecore.Body, number, length, skip, count int, send func(fd int, offset int64)) bool {
	var buf persist.Note
	return z.disk != nil && z.disk.store.Lend(name{body: body, number: number}.diskKey(&buf), length, skip, count, send)
}
