package cluster

import (
	"cmp"
	"fmt"
	"math"

	"larder/internal/store/shared"
)

// A position is an entry's id within an epoch, which is one life of the stream's data. The zero position is unknown.
type position shared.Position

// parsePosition returns the zero position for what String has not written.
func parsePosition(text string) (p position) {
	if _, err := fmt.Sscanf(text, "%x:%d-%d", &p.Epoch, &p.Time, &p.Seq); err != nil {
		return position{}
	}
	return p
}

func (p position) String() string { return fmt.Sprintf("%016x:%s", p.Epoch, p.id()) }

func (p position) id() string { return fmt.Sprintf("%d-%d", p.Time, p.Seq) }

func (p position) known() bool { return p.Epoch != 0 }

// compare leaves the epochs aside. Ids are times, which streamRange.resume makes comparable across them.
func (p position) compare(q position) int {
	return cmp.Or(cmp.Compare(p.Time, q.Time), cmp.Compare(p.Seq, q.Seq))
}

// covers reports whether a node at p has passed q.
func (p position) covers(q position) bool { return p.Epoch == q.Epoch && p.compare(q) >= 0 }

// preceding returns the highest id below p's.
func (p position) preceding() position {
	if p.Seq == 0 {
		return position{p.Epoch, p.Time - 1, math.MaxUint64}
	}
	return position{p.Epoch, p.Time, p.Seq - 1}
}
