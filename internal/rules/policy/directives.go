package policy

import (
	"math/bits"

	"larder/httpparse"
)

// directive is a set of Cache-Control directives.
type directive uint32

const (
	maxAge directive = 1 << iota
	sMaxAge
	staleWhileRevalidate
	staleIfError
	maxStale
	minFresh
	noCache
	noStore
	noTransform
	onlyIfCached
	private
	public
	mustRevalidate
	proxyRevalidate
	mustUnderstand
	immutable
	// fieldList stands for private or no-cache with a list of field names.
	fieldList

	// timed are the directives whose argument is a number of seconds.
	timed      = minFresh<<1 - 1
	timedCount = 6
	// permissive are those that widen what a cache may do. A malformed one does
	// not count, whereas a malformed restriction does.
	permissive = public | immutable | mustUnderstand | maxStale
)

// directiveNames is in the order of the bits.
var directiveNames = [...]string{
	"max-age", "s-maxage", "stale-while-revalidate", "stale-if-error", "max-stale", "min-fresh",
	"no-cache", "no-store", "no-transform", "only-if-cached", "private", "public",
	"must-revalidate", "proxy-revalidate", "must-understand", "immutable",
}

// directiveNamed returns 0 for an extension, which a cache ignores (RFC 9111 5.2.3).
func directiveNamed(name []byte) directive {
	for i, known := range &directiveNames {
		if len(name) == len(known) && httpparse.EqualFold(name, known) {
			return 1 << i
		}
	}
	return 0
}

// directives is the parsed Cache-Control of a request or a response.
type directives struct {
	present directive
	// seconds holds the arguments. An invalid one reads as 0, which makes the
	// response stale (RFC 9111 4.2.1).
	seconds [timedCount]uint32
	// targeted is set when CDN-Cache-Control is the source.
	targeted bool
}

// has reports whether any directive of the set is present.
func (d *directives) has(set directive) bool { return d.present&set != 0 }

// argument returns where the seconds of one timed directive are kept.
func (d *directives) argument(one directive) *uint32 {
	return &d.seconds[bits.TrailingZeros32(uint32(one))]
}

// millis returns the argument of one timed directive, or 0 if it is absent.
func (d *directives) millis(one directive) int64 { return int64(*d.argument(one)) * second }

// readCacheControl adds the directives of every Cache-Control line of h.
func (d *directives) readCacheControl(h *httpparse.Header) {
	for element := range elements(h, httpparse.CacheControl) {
		d.add(httpparse.ParseDirective(element))
	}
}

// add keeps the first of a repeated directive (RFC 9111 4.2.1).
func (d *directives) add(name, argument []byte, wellFormed bool) {
	which := directiveNamed(name)
	switch {
	case !wellFormed && which&permissive != 0:
		return
	case which&(private|noCache) != 0 && listsFields(argument):
		which = fieldList
	case which == maxStale && argument == nil && !d.has(maxStale):
		*d.argument(maxStale) = httpparse.MaxSeconds
	case which&timed != 0 && !d.has(which):
		*d.argument(which), _ = httpparse.ParseSeconds(argument)
	}
	d.present |= which
}

// listsFields reports whether argument is a list of one or more field names.
// With any other argument, private and no-cache cover the whole response.
func listsFields(argument []byte) bool {
	name, rest := httpparse.NextElement(argument)
	if name == nil {
		return false
	}
	for ; name != nil; name, rest = httpparse.NextElement(rest) {
		if !isFieldName(name) {
			return false
		}
	}
	return true
}

// readTargeted reads CDN-Cache-Control and reports whether it governs the
// response: one that is empty or does not parse is ignored (RFC 9213 2.2).
func (d *directives) readTargeted(h *httpparse.Header) bool {
	for line := range lines(h, httpparse.CDNCacheControl) {
		for len(line) > 0 {
			member, rest, ok := httpparse.NextMember(line)
			if !ok {
				return false
			}
			d.setMember(member)
			d.targeted, line = true, rest
		}
	}
	return d.targeted
}

// setMember keeps the last of a repeated key, as a dictionary does.
func (d *directives) setMember(m httpparse.Member) {
	which := directiveNamed(m.Key)
	switch {
	case string(m.Value) == "?0":
		d.present &^= which
		if which&timed != 0 {
			*d.argument(which) = 0
		}
		return
	case which&permissive != 0 && m.Value != nil && string(m.Value) != "?1":
		return
	case which&(private|noCache) != 0 && listsFields(stringContent(m.Value)):
		which = fieldList
	case which&timed != 0:
		*d.argument(which), _ = httpparse.ParseSeconds(m.Value)
	}
	d.present |= which
}

// stringContent returns what is between the quotes of a structured string, and
// nil for a value of another type.
func stringContent(value []byte) []byte {
	if len(value) < 2 || value[0] != '"' {
		return nil
	}
	return value[1 : len(value)-1]
}

// responseDirectives returns the directives that govern a response. Under
// CDN-Cache-Control, what Cache-Control says of the content itself (its private
// fields and no-transform) still holds.
func responseDirectives(h *httpparse.Header) directives {
	var general, targeted directives
	general.readCacheControl(h)
	if !targeted.readTargeted(h) {
		return general
	}
	targeted.present |= general.present & (fieldList | noTransform)
	return targeted
}

// namesField reports whether a private or no-cache directive lists the field.
func (d *directives) namesField(h *httpparse.Header, field []byte) bool {
	if !d.has(fieldList) {
		return false
	}
	for element := range elements(h, httpparse.CacheControl) {
		name, argument, _ := httpparse.ParseDirective(element)
		if directiveNamed(name)&(private|noCache) != 0 && listHas(argument, field) {
			return true
		}
	}
	for line := range lines(h, httpparse.CDNCacheControl) {
		for m, rest, ok := httpparse.NextMember(line); ok; m, rest, ok = httpparse.NextMember(rest) {
			if directiveNamed(m.Key)&(private|noCache) != 0 && listHas(stringContent(m.Value), field) {
				return true
			}
		}
	}
	return false
}
