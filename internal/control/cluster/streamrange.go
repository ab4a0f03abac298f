package cluster

import (
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"larder/internal/control/cluster/message"
)

// An entry is a message at its place in the stream.
type entry struct {
	at       position
	digest   uint64 // of its fields, and not 0
	message  message.Message
	parseErr error // why the message cannot be understood
	// issued is when the change was asked for, in Unix milliseconds by this node's clock, and rather late than early.
	issued int64
}

func digestOf(fields []string) uint64 {
	sum := xxhash.New()
	for _, field := range fields {
		_, _ = sum.WriteString(field + "\x00") // a digest cannot fail
	}
	return sum.Sum64() | 1
}

// A checkpoint is a position with what it takes to find it again. Redis keeps ids rising only within the data that it has:
// once it has lost some, a clock that is behind gives new entries the lost ids, or lower ones.
type checkpoint struct {
	at       position
	digest   uint64 // of the entry there; 0 if that is not known
	lastSeen int64  // when the stream still had it, in Unix milliseconds by this node's clock; 0 if that is not known
}

// A streamRange is some entries, with the state of the stream when they were read.
type streamRange struct {
	entries       []entry
	first, last   position
	deleted       position // the highest id that XDEL has removed
	added, length int64
	lastSeen      int64 // when it arrived, by this node's clock
	skew          int64 // Redis's clock is at most so many milliseconds ahead of that
}

func (x *streamRange) trimmed() bool { return x.added > x.length }

// holds leaves the epochs aside: a new one may go on with the entries of the one before.
func (x *streamRange) holds(f checkpoint) bool {
	i, found := slices.BinarySearchFunc(x.entries, f.at, func(e entry, p position) int { return e.at.compare(p) })
	return found && (f.digest == 0 || f.digest == x.entries[i].digest)
}

func (x *streamRange) has(f checkpoint) bool { return f.at.Epoch == x.last.Epoch && x.holds(f) }

// The methods below are for a range that covers the whole stream.

// began returns the first entry that is left of the epoch.
func (x *streamRange) began() position {
	for _, e := range slices.Backward(x.entries) {
		if e.message.Op() == message.Begin {
			return e.at
		}
	}
	return x.first
}

// hasHole reports whether an entry has been taken out of the epoch, other than from its start.
func (x *streamRange) hasHole() bool { return x.deleted.compare(x.began()) > 0 }

// lost reports whether an entry is missing for another reason than trimming, as after a failover, and no new epoch has
// followed. An old snapshot also brings its old epoch back.
func (x *streamRange) lost(f checkpoint) bool {
	if f.at.Epoch != x.last.Epoch {
		return x.resume(f).compare(x.began()) > 0
	}
	return !x.holds(f) && (!x.trimmed() || f.at.compare(x.first) >= 0)
}

// resume returns the id after which the entries are new to a node. That is its position's, unless the entry is gone and
// Redis's clock has been set back behind it.
func (x *streamRange) resume(f checkpoint) position {
	then := position{f.at.Epoch, uint64(max(f.lastSeen+x.skew, 0)), math.MaxUint64}
	if f.at.Epoch == x.last.Epoch || f.lastSeen == 0 || x.holds(f) || then.compare(f.at) > 0 {
		return f.at
	}
	return then
}
