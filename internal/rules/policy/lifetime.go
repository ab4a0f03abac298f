package policy

import "larder/httpparse"

// initialAge is corrected_initial_age (RFC 9111 4.2.3), in milliseconds.
func initialAge(h *httpparse.Header, sentAt, receivedAt int64) int64 {
	// The first member counts, and an invalid one is ignored (RFC 9111 5.1).
	first, _ := httpparse.NextElement(h.Get(httpparse.Age))
	stated, _ := httpparse.ParseSeconds(first)
	age := int64(stated)*second + max(receivedAt-sentAt, 0)
	if date, ok := dateOf(h, httpparse.Date, receivedAt); ok {
		// Date is cut to a whole second. Counting from the end of that second
		// keeps the cut from eating up a lifetime of max-age=1.
		age = max(age, receivedAt-(date+1)*second)
	}
	return age
}

// generatedAt is the response's Date, or else the time of its receipt.
func generatedAt(h *httpparse.Header, receivedAt int64) int64 {
	if date, ok := dateOf(h, httpparse.Date, receivedAt); ok {
		return date * second
	}
	return receivedAt
}

// statedLifetime is the lifetime that the origin gives (RFC 9111 4.2.1).
func statedLifetime(d *directives, h *httpparse.Header, receivedAt int64) (lifetime int64, stated bool) {
	switch {
	case d.has(sMaxAge):
		return d.millis(sMaxAge), true
	case d.has(maxAge):
		return d.millis(maxAge), true
	case d.targeted || !h.Has(httpparse.Expires):
		return 0, false
	}
	expires, ok := dateOf(h, httpparse.Expires, receivedAt)
	if !ok {
		return 0, true // An invalid date is in the past (RFC 9111 5.3).
	}
	return max(expires*second-generatedAt(h, receivedAt), 0), true
}

// guessedLifetime is a tenth of the time since the last change (RFC 9111 4.2.2).
func guessedLifetime(o *Options, h *httpparse.Header, receivedAt int64) int64 {
	modified, ok := dateOf(h, httpparse.LastModified, receivedAt)
	if !ok {
		return 0
	}
	unchanged := max(generatedAt(h, receivedAt)-modified*second, 0)
	return min(unchanged/10, o.Heuristic.Milliseconds())
}

// setLifetime starts a lifetime at the given time.
func (f *Freshness) setLifetime(start, lifetime int64) {
	lifetime = min(lifetime, maxLifetime)
	f.expires = start + lifetime
	f.packed |= uint64(lifetime) << 16
}
