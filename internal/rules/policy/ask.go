package policy

import "larder/httpparse"

// Ask is what a request demands of the cache. The zero value demands nothing.
type Ask struct {
	directives directives
	authorized bool
	// forOrigin marks conditions that a cache must not evaluate (RFC 9111 4.3.2).
	forOrigin bool
}

// alwaysHonoured are the request directives that cannot be used to load the
// origin with revalidations. The others need Options.ClientRefresh.
const alwaysHonoured = noStore | onlyIfCached | noTransform

// Read replaces a with the demands of req. A request without any of the fields
// concerned costs a few bit tests.
func (a *Ask) Read(o *Options, req *httpparse.Request) {
	*a = Ask{
		authorized: req.Has(httpparse.Authorization),
		forOrigin: req.Has(httpparse.IfMatch) || req.Has(httpparse.IfUnmodifiedSince) ||
			req.Has(httpparse.IfNoneMatch) && !isGetOrHead(req),
	}
	if req.Has(httpparse.CacheControl) || req.Has(httpparse.Pragma) {
		a.readDirectives(o, &req.Header)
	}
}

func (a *Ask) readDirectives(o *Options, h *httpparse.Header) {
	a.directives.readCacheControl(h)
	if !h.Has(httpparse.CacheControl) {
		// Pragma speaks for clients that predate Cache-Control (RFC 9111 5.4).
		for element := range elements(h, httpparse.Pragma) {
			if httpparse.EqualFold(element, "no-cache") {
				a.directives.present |= noCache
			}
		}
	}
	if !o.ClientRefresh {
		a.directives = directives{present: a.directives.present & alwaysHonoured}
	}
	if o.Force {
		a.directives.present &^= noStore
	}
}

// OnlyIfCached reports whether the request gets a 504 in place of anything
// that would go to the origin (RFC 9111 5.2.1.7).
func (a *Ask) OnlyIfCached() bool { return a.directives.has(onlyIfCached) }

// NoStore reports whether the response to this request will not be stored, so
// that other requests have no reason to wait for it. The request may still be
// answered from the cache (RFC 9111 5.2.1.5).
func (a *Ask) NoStore() bool { return a.directives.has(noStore) }

// NoTransform reports whether the client wants the content coding left alone.
func (a *Ask) NoTransform() bool { return a.directives.has(noTransform) }

// excludes reports whether the stored response is no answer to this request, however fresh.
func (a *Ask) excludes(f *Freshness) bool {
	return a.forOrigin || a.authorized && !f.has(flagShared)
}

// wantsNewer reports whether no-cache, max-age or min-fresh turns the response down.
func (a *Ask) wantsNewer(f *Freshness, now int64) bool {
	d := &a.directives
	// A reload, which is max-age=0, need not check what cannot change (RFC 8246 2).
	unchanging := f.has(flagImmutable) && now < f.expires
	return d.has(noCache) ||
		d.has(maxAge) && now-f.birth >= d.millis(maxAge) && !unchanging ||
		d.has(minFresh) && f.expires-d.millis(minFresh) < now
}
