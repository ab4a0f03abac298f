package policy

// Verdict says what to do with a stored response.
type Verdict uint8

const (
	// Fresh is served as it is.
	Fresh Verdict = iota
	// ServeStale is served as it is because the client accepts that.
	ServeStale
	// ServeStaleAndRefresh is served while one background request renews it.
	ServeStaleAndRefresh
	// RevalidateStale goes to the origin because of the response.
	RevalidateStale
	// RevalidateRequest goes to the origin because of the request's directives.
	RevalidateRequest
	// Pass goes to the origin as the client sent it, as if nothing were stored:
	// it has credentials, or conditions that only the origin may evaluate.
	Pass
)

// maxStaleGrace is how long a response without a validator is kept past its
// expiry for clients that send max-stale.
const maxStaleGrace = 3600 * second

// Use decides whether a stored response may answer a request (RFC 9111 4).
// That includes a request that has waited for another one's fetch.
func Use(o *Options, f *Freshness, ask *Ask, now int64) Verdict {
	switch {
	case ask.excludes(f):
		return Pass
	case f.has(flagNoCache):
		return RevalidateStale
	case now >= f.expires:
		return useStale(o, f, ask, now)
	case ask.directives.present != 0 && ask.wantsNewer(f, now):
		return RevalidateRequest
	}
	return Fresh
}

func useStale(o *Options, f *Freshness, ask *Ask, now int64) Verdict {
	d := &ask.directives
	staleFor := now - f.expires
	if !f.mayBeStale() || ask.wantsNewer(f, now) {
		return RevalidateStale
	}
	accepted := d.has(maxStale) && staleFor <= d.millis(maxStale)
	switch {
	case d.has(maxAge|maxStale) && !accepted:
		return RevalidateStale // The client has set its own limit (RFC 9111 5.2.1.1).
	case staleFor < f.refreshWindow(o):
		return ServeStaleAndRefresh
	case accepted && f.stretchable():
		return ServeStale
	}
	return RevalidateStale
}

// refreshWindow is how long past expiry the response is served while it is being refreshed.
func (f *Freshness) refreshWindow(o *Options) int64 {
	window := int64(f.whileRevalidate) * second
	switch {
	case !f.usesStale(o):
		return window
	case o.StaleFor == 0 && !f.has(flagRefreshFailed):
		return maxLifetime
	default:
		return max(window, o.StaleFor.Milliseconds())
	}
}

// errorWindow is how long past expiry the response stands in for a failing origin.
func (f *Freshness) errorWindow(o *Options) int64 {
	window := int64(f.ifError) * second
	if f.usesStale(o) {
		window = max(window, o.StaleFor.Milliseconds())
	}
	if f.stretchable() {
		window = max(window, o.StaleIfError.Milliseconds())
	}
	return window
}

// UsableOnError reports whether the stored response may be served when the
// origin cannot be reached, or answers with a status for which IsError holds.
func UsableOnError(o *Options, f *Freshness, ask *Ask, now int64) bool {
	d := &ask.directives
	if ask.excludes(f) || f.has(flagNoCache) || d.has(noCache) && !d.has(staleIfError) {
		return false
	}
	if now < f.expires {
		return true
	}
	window := f.errorWindow(o)
	if f.stretchable() {
		window = max(window, d.millis(staleIfError))
	}
	return f.mayBeStale() && now-f.expires < window
}

// KeepUntil returns the time from which the store may drop the response, or
// Never for one that is of use until it is evicted. Under Options.Inactive the
// answer moves with now, so ask again at each access.
func KeepUntil(o *Options, f *Freshness, now int64) int64 {
	until := f.usefulUntil(o)
	if o.Extends() && f.stretchable() {
		until = Never
	}
	if o.Inactive > 0 {
		until = min(until, now+o.Inactive.Milliseconds())
	}
	return until
}

// usefulUntil is the time from which the response can neither be served nor revalidated.
func (f *Freshness) usefulUntil(o *Options) int64 {
	switch {
	case f.has(flagOriginETag | flagOriginModified):
		return Never
	case f.has(flagNoCache):
		return 0
	case f.expires == Never || !f.mayBeStale():
		return f.expires
	}
	window := max(f.refreshWindow(o), f.errorWindow(o))
	if window == maxLifetime {
		return Never
	}
	if o.ClientRefresh && f.stretchable() {
		window = max(window, maxStaleGrace)
	}
	return f.expires + window
}
