package cache

import "math"

const (
	// A request for a closed range fetches up to maxRun of missing neighbours at once. One that is
	// open at the end begins with firstRun and doubles it: most viewers do not watch to the end,
	// and what the origin has sent ahead is wasted.
	firstRun = 2 << 20
	maxRun   = 16 << 20
	// maxOnceSurvey bounds the parts in which FetchOnce looks for a gap.
	maxOnceSurvey = 4096
)

// RefreshEnd returns where a fetch from start ends that no client reads.
func RefreshEnd(start, partSize int64) int64 { return runEnd(start, math.MaxInt64, partSize, firstRun) }

// PartEnd rounds an offset up to the end of a part. It stops short of overflowing.
func PartEnd(offset, partSize int64) int64 {
	return offset + min((partSize-offset%partSize)%partSize, math.MaxInt64-offset)
}

func runEnd(start, end, partSize, run int64) int64 {
	parts := (min(end-start, run) + partSize - 1) / partSize
	return start + max(parts, 1)*partSize
}

// FetchOnce is called after Select for a request that the origin may refuse later, such as one with a signed
// link. All from the first missing part on is then asked for at once, and nothing of it is let go unread.
func (r *Reader) FetchOnce() {
	o := r.object
	if !o.Joinable || o.inline || r.position >= r.end {
		return
	}
	r.fetchOnce = true
	if f := r.fill; f != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		r.cursor.from, r.cursor.onePass = f.base, true
		return
	}
	first := int(r.position / o.partSize)
	if missing := r.firstMissing(first, min(int((r.end-1)/o.partSize), first+maxOnceSurvey)); missing >= 0 {
		if f, start, end := r.plan(missing, max(r.position, int64(missing)*o.partSize)); f != nil {
			r.origin.FetchParts(f, start, end)
		}
	}
}

// fetch attaches to a fill that brings the part which the reader is in: one under way, or a new one.
func (r *Reader) fetch(number int) {
	if r.fetchedAt == r.position {
		r.err = ErrIncomplete // the last one brought nothing
		return
	}
	if f, start, end := r.plan(number, r.position); f != nil {
		r.fetchedAt, r.run = r.position, min(2*r.run, maxRun)
		r.origin.FetchParts(f, start, end)
	}
}

// plan returns the fill to start for a part, from a position in it, if one is needed. The stripe's lock
// makes readers of one object take turns here, so no two fetch the same part.
func (r *Reader) plan(number int, position int64) (f *Fill, start, end int64) {
	s, o := r.search, r.object
	hash, stripe := s.cache.locate(s.Key)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	start = int64(number) * o.partSize
	end, through := min(runEnd(start, r.end, o.partSize, r.run), o.Size), position+1
	if r.fetchOnce {
		end, through = min(PartEnd(r.end, o.partSize), o.Size), r.end
	}
	for flight := range stripe.openFlights(hash, s.Key) {
		if flight.fill == nil {
			continue
		}
		switch near, from := flight.fill.approaches(o, position, through); {
		case near:
			r.fetched = false
			r.attach(flight.fill, position)
			return nil, 0, 0
		case from > start && !r.fetchOnce:
			end = min(end, from/o.partSize*o.partSize)
		}
	}
	// A fill may have stored the part, and ended, since it was looked for.
	if position == r.position && r.missedAt != position && s.cache.zone.HasPart(o.body, number) {
		r.missedAt = position
		return nil, 0, 0
	}
	for next := number + 1; !r.fetchOnce && int64(next)*o.partSize < end; next++ {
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
	r.attach(f, position)
	return f, start, end
}

// approaches reports whether the fill has the byte of o at position or soon will, and goes on up to through.
// It also says where its window starts.
func (f *Fill) approaches(o *Object, position, through int64) (near bool, from int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.object.body != o.body || f.err != nil {
		return false, 0
	}
	return position >= f.base && position < f.visible+2*f.readAhead() && through <= f.end, f.base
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
