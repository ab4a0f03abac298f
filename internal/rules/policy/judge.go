package policy

import "larder/httpparse"

// Judge decides whether resp may be stored (RFC 9111 3), and for how long it is
// fresh. The request went to the origin at sentAt and the head came back at
// receivedAt. The Freshness means something only beside Storable.
//
// Which methods are cached is the rule's choice and is not checked here, so a
// response that Merge has updated can be judged under a HEAD request.
func Judge(o *Options, req *httpparse.Request, resp *httpparse.Response, sentAt, receivedAt int64) (Freshness, Reason) {
	d := responseDirectives(&resp.Header)
	if reason := requestObjection(o, req, resp, &d); reason != Storable {
		return Freshness{}, reason
	}
	f := Freshness{
		birth:           receivedAt - initialAge(&resp.Header, sentAt, receivedAt),
		packed:          directiveFlags(o, &d) | validatorFlags(&resp.Header, &d, receivedAt),
		whileRevalidate: *d.argument(staleWhileRevalidate),
		ifError:         *d.argument(staleIfError),
	}
	reason := responseObjection(o, resp, &d)
	if reason == Storable {
		reason = f.assignLifetime(o, req, resp, &d, receivedAt)
	}
	switch {
	case reason == Storable:
		return f, Storable
	case MayPass(resp.Status):
		return Freshness{}, ReasonOriginError
	default:
		return Freshness{}, reason
	}
}

// Personal reports whether resp, which brings more of a stored response, is for one client alone.
// authorized says that the request had Authorization.
func Personal(o *Options, authorized bool, resp *httpparse.Response) bool {
	d := responseDirectives(&resp.Header)
	return !o.Force && (authorized && !d.has(sharing) || privacyObjection(o, resp, &d) != Storable)
}

// requestObjection finds the reasons that lie in the request. They come first,
// so that one client cannot get a key remembered as uncacheable for everyone.
func requestObjection(o *Options, req *httpparse.Request, resp *httpparse.Response, d *directives) Reason {
	if answersConditions(resp.Status) {
		return ReasonConditional
	}
	if o.Force {
		return Storable
	}
	var asked directives
	asked.readCacheControl(&req.Header)
	switch {
	case asked.has(noStore):
		return ReasonRequestNoStore
	case req.Has(httpparse.Authorization) && (!d.has(sharing) || d.has(private|noStore)):
		return ReasonAuthorization
	}
	return Storable
}

// sharing are the directives that open a response to requests with Authorization (RFC 9111 3.5).
const sharing = public | sMaxAge | mustRevalidate

func responseObjection(o *Options, resp *httpparse.Response, d *directives) Reason {
	switch {
	case !o.allowsStatus(resp.Status):
		return ReasonStatus
	case !varyCanMatch(&resp.Header):
		return ReasonVary
	case o.Force:
		return Storable
	case d.has(mustUnderstand) && !understood(resp.Status):
		return ReasonStatus
	}
	return privacyObjection(o, resp, d)
}

func privacyObjection(o *Options, resp *httpparse.Response, d *directives) Reason {
	switch {
	case d.has(noStore) && !d.has(mustUnderstand):
		return ReasonNoStore
	case d.has(private) || namesEssentialField(&resp.Header, d):
		return ReasonPrivate
	case o.SetCookie == CookiePass && resp.Has(httpparse.SetCookie) && !d.namesField(&resp.Header, []byte("set-cookie")):
		return ReasonSetCookie
	}
	return Storable
}

func directiveFlags(o *Options, d *directives) (flags uint64) {
	if d.has(noCache) && !o.Force {
		flags |= flagNoCache
	}
	if d.has(mustRevalidate|proxyRevalidate|sMaxAge) && !o.Force {
		flags |= flagRevalidate
	}
	if d.has(sMaxAge) && !d.has(mustRevalidate|proxyRevalidate) {
		flags |= flagImplied
	}
	if d.has(sharing) || o.Force {
		flags |= flagShared
	}
	if d.has(immutable) {
		flags |= flagImmutable
	}
	if d.has(noTransform) {
		flags |= flagNoTransform
	}
	return flags
}

func validatorFlags(h *httpparse.Header, d *directives, now int64) (flags uint64) {
	if len(h.Get(httpparse.ETag)) > 0 && !d.namesField(h, []byte("etag")) {
		flags |= flagOriginETag
	}
	if _, ok := dateOf(h, httpparse.LastModified, now); ok && !d.namesField(h, []byte("last-modified")) {
		flags |= flagOriginModified
	}
	return flags
}

// assignLifetime completes f, and refuses a response that could never be used.
func (f *Freshness) assignLifetime(o *Options, req *httpparse.Request, resp *httpparse.Response, d *directives, receivedAt int64) Reason {
	lifetime, stated := statedLifetime(d, &resp.Header, receivedAt)
	switch {
	case !o.Auto && o.TTL == 0:
		f.expires = Never
	case !o.Auto:
		f.setLifetime(receivedAt, o.TTL.Milliseconds())
	case stated:
		f.setLifetime(f.birth, lifetime)
	case !heuristicallyCacheable(resp.Status) && !d.has(public) && !o.namesStatus(resp.Status):
		return ReasonStatus
	case o.DefaultTTL > 0:
		f.setLifetime(receivedAt, o.DefaultTTL.Milliseconds())
	case isGetOrHead(req):
		f.setLifetime(f.birth, guessedLifetime(o, &resp.Header, receivedAt))
	default:
		return ReasonNoLifetime // POST needs a stated one (RFC 9110 9.3.3).
	}
	if !isGetOrHead(req) {
		// On other methods a condition guards the action; it does not revalidate.
		f.packed &^= flagOriginETag | flagOriginModified
	}
	switch {
	case f.usefulUntil(o) > receivedAt:
		return Storable
	case f.has(flagNoCache):
		return ReasonNoCache
	case stated || f.lifetime() > 0:
		return ReasonExpired
	default:
		return ReasonNoLifetime
	}
}
