package action

import (
	"bytes"
	"strings"

	"larder/internal/rules/acl"
)

// escaper appends a value so that it cannot leave the place it is put in. before is the text that leads up to it.
type escaper func(dst, before, value []byte, form acl.Form) []byte

type byteSet [256]bool

const unreserved = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~"

// The bytes that may stand for themselves in each place (RFC 3986 3, RFC 9110 5.5 and 5.6.2).
var (
	tokenBytes     = setOf(unreserved + "!#$%&'*+^`|")
	hostBytes      = setOf(unreserved + ":[]")
	pathBytes      = setOf(unreserved + "!$&'()*+,;=:@/")
	baseBytes      = setOf(unreserved + "!$&'()*+,;=:@/[]")
	parameterBytes = setOf(unreserved + "!$'()*,:@/")
	sentValueBytes = setOf(unreserved + "!$'()*,:@/+=")
	queryBytes     = setWhere(func(c byte) bool { return urlBytes[c] && c != '#' })
	schemeBytes    = setOf(unreserved + "+")
	urlBytes       = setWhere(func(c byte) bool { return c > ' ' && c < 0x7f && c != '\\' })
	targetBytes    = setWhere(func(c byte) bool { return c > ' ' && c != 0x7f && c != '#' })
	fieldBytes     = setWhere(func(c byte) bool { return c >= ' ' && c != 0x7f || c == '\t' })
	hexBytes       = setOf("0123456789ABCDEFabcdef")
)

func setOf(members string) *byteSet {
	return setWhere(func(c byte) bool { return strings.IndexByte(members, c) >= 0 })
}

func setWhere(member func(byte) bool) *byteSet {
	var set byteSet
	for c := range set {
		set[c] = member(byte(c))
	}
	return &set
}

func madeOf[T string | []byte](set *byteSet, text T) bool {
	for i := range len(text) {
		if !set[text[i]] {
			return false
		}
	}
	return true
}

func startsEscape[T string | []byte](text T) bool {
	return len(text) > 2 && text[0] == '%' && hexBytes[text[1]] && hexBytes[text[2]]
}

const hexDigits = "0123456789ABCDEF"

// encode percent-encodes the bytes outside the set. The escapes of a value that has not been decoded stay as they
// are; in one that has, a percent sign is data, and leaving it would have the next reader decode a second time.
func (set *byteSet) encode(dst, value []byte, form acl.Form) []byte {
	undecoded := form == acl.Plain || form == acl.Encoded
	for at, c := range value {
		if set[c] || undecoded && startsEscape(value[at:]) {
			dst = append(dst, c)
		} else {
			dst = append(dst, '%', hexDigits[c>>4], hexDigits[c&15])
		}
	}
	return dst
}

func inField(dst, _, value []byte, form acl.Form) []byte {
	if form == acl.DecodedPath {
		return baseBytes.encode(dst, value, form)
	}
	return fieldBytes.encode(dst, value, form)
}

func inPath(dst, _, value []byte, form acl.Form) []byte { return pathBytes.encode(dst, value, form) }

// inQuery lets a piece of the target keep its separators where a parameter starts, as in "a=1&%[query]". Any other
// value stays within one parameter.
func inQuery(dst, before, value []byte, form acl.Form) []byte {
	switch {
	case form != acl.Encoded:
		return parameterBytes.encode(dst, value, form)
	case len(before) == 0 || strings.IndexByte("?&;", before[len(before)-1]) >= 0:
		return queryBytes.encode(dst, value, form)
	}
	return sentValueBytes.encode(dst, value, form)
}

// inLocation keeps a value in the part of the URL that the text before it has reached. Browsers read a backslash
// as a slash, so none is let through.
func inLocation(dst, before, value []byte, form acl.Form) []byte {
	set := baseBytes
	_, authority, absolute := bytes.Cut(before, []byte("//"))
	switch inAuthority := absolute && bytes.IndexByte(authority, '/') < 0; {
	case bytes.ContainsAny(before, "?#"):
		return inQuery(dst, before, value, form)
	case form == acl.DecodedPath:
	case inAuthority && (len(authority) == 0 || !bytes.HasPrefix(value, []byte("/"))):
		set = hostBytes
	case form == acl.Encoded || len(before) == 0:
		set = urlBytes
	}
	return set.encode(dst, value, form)
}

// inBody returns the escaper that keeps a value mere text in a body of this type.
func inBody(contentType string) escaper {
	mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	var spelt [256]string
	switch {
	case strings.Contains(mediaType, "html") || strings.Contains(mediaType, "xml"):
		spelt = [256]string{'<': "&lt;", '>': "&gt;", '&': "&amp;", '"': "&#34;", '\'': "&#39;"}
	case strings.Contains(mediaType, "json") || strings.Contains(mediaType, "javascript"):
		spelt = [256]string{'"': `\"`, '\\': `\\`, '\'': `\u0027`}
		for c := range ' ' {
			spelt[c] = `\u00` + string([]byte{hexDigits[c>>4], hexDigits[c&15]})
		}
	}
	return func(dst, _, value []byte, form acl.Form) []byte {
		for at, c := range value {
			switch {
			case form == acl.DecodedPath && !baseBytes[c]:
				dst = baseBytes.encode(dst, value[at:at+1], form)
			case spelt[c] != "":
				dst = append(dst, spelt[c]...)
			default:
				dst = append(dst, c)
			}
		}
		return dst
	}
}

// oneLeadingSlash drops all but one of the slashes that a reference starts with, as two would make a host of its
// first segment (RFC 3986 4.2).
func oneLeadingSlash(reference []byte) []byte {
	for len(reference) > 1 && reference[0] == '/' && reference[1] == '/' {
		reference = reference[1:]
	}
	return reference
}
