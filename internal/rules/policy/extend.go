package policy

// An object's access word is three counters, one for each of the last three
// spans of its lifetime, under the number of extensions it has earned.
const (
	counterBits   = 18
	counterMax    = 1<<counterBits - 1
	spans         = 3
	extensionsBit = spans * counterBits
	maxExtensions = 1<<(64-extensionsBit) - 1
)

// Extends reports whether the rule prolongs objects that grow in popularity.
func (o *Options) Extends() bool { return o.Extend != [4]uint8{} }

// Access counts a request for an object under Options.Extend, and returns the
// object's new access word. The word starts at 0 whenever a Freshness is stored.
//
// Access also moves the expiry in f by the extensions earned, so call it on a
// newly loaded f and before Use, and do not store that f: the word is the only
// state, and one compare-and-swap updates it.
//
// With Extend = n1, n2, n3, n4, the lifetime ends in three spans of n1, n2 and
// n3 percent. If each saw more requests than the one before, a request within
// n4 percent after expiry adds another lifetime.
func Access(o *Options, f *Freshness, word uint64, now int64) uint64 {
	if !o.Extends() || !f.stretchable() {
		return word
	}
	lifetime, extensions := f.lifetime(), word>>extensionsBit
	f.expires += int64(extensions) * lifetime
	if late := now - f.expires; late >= 0 {
		if late*100 > lifetime*int64(o.Extend[spans]) || !rising(word) || extensions == maxExtensions {
			return word
		}
		word = (extensions + 1) << extensionsBit
		f.expires += lifetime
	}
	left, percent := f.expires-now, int64(0)
	for span := spans - 1; span >= 0; span-- {
		if percent += int64(o.Extend[span]); left*100 <= lifetime*percent {
			return increment(word, span)
		}
	}
	return word
}

func counter(word uint64, span int) uint64 { return word >> (span * counterBits) & counterMax }

func rising(word uint64) bool {
	return counter(word, 2) > counter(word, 1) && counter(word, 1) > counter(word, 0)
}

// increment saturates. Two full counters do not rise, so the doubt ends in a refresh.
func increment(word uint64, span int) uint64 {
	if counter(word, span) == counterMax {
		return word
	}
	return word + 1<<(span*counterBits)
}
