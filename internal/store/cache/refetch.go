package cache

import "math"

const (
	// A request for a closed range fetches up to maxRun of neighbouring parts at once. One that is
	// open at the end begins with firstRun and doubles it: most viewers do not watch to the end,
	// and what the origin has sent ahead is wasted.
	firstRun = 2 << 20
	maxRun   = 16 << 20
)

// RunEnd returns where a fetch should end that starts at start, for a client that wants the bytes up
// to end: at the end of a part. With open, the client may well leave early.
func RunEnd(start, end, partSize int64, open bool) int64 {
	if open {
		return runEnd(start, end, partSize, firstRun)
	}
	return runEnd(start, end, partSize, maxRun)
}

// PartEnd rounds an offset up to the end of a part. It stops short of overflowing.
func PartEnd(offset, partSize int64) int64 {
	return offset + min((partSize-offset%partSize)%partSize, math.MaxInt64-offset)
}

func runEnd(start, end, partSize, run int64) int64 {
	parts := (min(end-start, run) + partSize - 1) / partSize
	return start + max(parts, 1)*partSize
}

// fetch attaches to a fill that brings the part which the reader is in: one under way, or a new one.
func (r *Reader) fetch(number int) {
	if r.fetchedAt == r.position {
		r.err = ErrIncomplete // the last one brought nothing
		return
	}
	if f, start, end := r.plan(number); f != nil {
		r.fetchedAt, r.run = r.position, min(2*r.run, maxRun)
		r.origin.FetchParts(f, start, end)
	}
}

// plan returns the fill to start, if one is needed. The stripe's lock makes readers of one object
// take turns here, so no two fetch the same part.
func (r *Reader) plan(number int) (f *Fill, start, end int64) {
	s, o := r.search, r.object
	hash, stripe := s.cache.locate(s.Key)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	start = int64(number) * o.partSize
	end = min(runEnd(start, r.end, o.partSize, r.run), o.Size)
	for flight := range stripe.openFlights(hash, s.Key) {
		if flight.fill == nil {
			continue
		}
		switch near, from := flight.fill.approaches(o, r.position); {
		case near:
			r.fetched = false
			r.attach(flight.fill, r.position)
			return nil, 0, 0
		case from > start:
			end = min(end, from/o.partSize*o.partSize)
		}
	}
	// A fill may have stored the part, and ended, since it was looked for.
	if r.missedAt != r.position && s.cache.zone.HasPart(o.body, number) {
		r.missedAt = r.position
		return nil, 0, 0
	}
	for next := number + 1; int64(next)*o.partSize < end; next++ {
		if s.cache.zone.HasPart(o.body, next) {
			end = int64(next) * o.partSize
		}
	}
	end = max(end, min(start+o.partSize, o.Size))

	object := o.Share()
	object.fill = nil
	f = newFill(s.task.Loop(), object, start, end)
	f.slot = slot{cache: s.cache, flight: stripe.start(hash, s.Key, true), terms: r.origin.Terms()}
	s.cache.stamp(f.flight, f.loop.UnixMilli())
	f.open()
	r.fetched = true
	r.attach(f, r.position)
	return f, start, end
}

// approaches reports whether the fill has the byte of o at position or soon will, and where its window starts.
func (f *Fill) approaches(o *Object, position int64) (near bool, from int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.object.body != o.body || f.err != nil {
		return false, 0
	}
	return position >= f.base && position < min(f.end, f.visible+2*f.readAhead()), f.base
}

// arrived reports whether a fill has the bytes from start up to end, in a part that is not yet complete.
func (r *Reader) arrived(start, end int64) bool {
	hash, stripe := r.search.cache.locate(r.search.Key)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	for flight := range stripe.openFlights(hash, r.search.Key) {
		if flight.fill != nil && flight.fill.shows(r.object, start, end) {
			return true
		}
	}
	return false
}

func (f *Fill) shows(o *Object, start, end int64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.object.body == o.body && f.err == nil && f.base <= start && end <= f.visible
}
