package route

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
)

// A key is a fingerprint, a byte for the method, and then the components in the rule's order. The fingerprint fixes
// which components follow, and each says where it ends, so two keys are equal only if all their components are.
//
//	text  0 if absent; else its length plus 1 as a uvarint, and its bytes
//	list  for each value a mark and a text; then endOfList

// MaxKeySize bounds a key. One that would reach it ends in the SHA-256 of the whole instead.
const MaxKeySize = 512

const fingerprintSize = 8

// The byte for the method.
const (
	keyedGet   = 'G'
	keyedPost  = 'P'
	keyedOther = 'O' // followed by the method as a text
)

const endOfList = 0

// The bits of a mark.
const (
	markValue = 1 << iota
	// markWhole: the text is a whole cookie or parameter, because that is not simply NAME=value.
	markWhole
	// markHopByHop: the field does not reach the origin, whose answer so must not be stored for those that do.
	markHopByHop
	// markCookieLines stands alone: the list goes on with whole Cookie fields, as it is unclear where a cookie ends.
	markCookieLines
)

// keyShape is a rule's key, compiled for one route.
type keyShape struct {
	fingerprint [fingerprintSize]byte
	parts       []config.KeyPart
	hasBody     bool
	// page is the route's memcached_key. It chooses the page, so it has to choose the object.
	page *action.Template
}

func newKeyShape(route *config.Route, parts []config.KeyPart) keyShape {
	shape := keyShape{page: route.MemcachedKey}
	identity := fmt.Appendf(nil, "route %q", route.Name)
	if route.CacheKey != "" {
		identity = fmt.Appendf(nil, "cache_key %q", route.CacheKey)
	}
	for _, part := range parts {
		identity = fmt.Appendf(identity, " %d%q", part.Kind, part.Name)
		shape.hasBody = shape.hasBody || part.Kind == config.KeyBody
		if part.Kind != config.KeyHost || route.CacheKey == "" {
			shape.parts = append(shape.parts, part)
		}
	}
	if shape.page != nil {
		identity = append(identity, " page"...)
	}
	sum := sha256.Sum256(identity)
	shape.fingerprint = [fingerprintSize]byte(sum[:])
	return shape
}

// KeyText spells a key for the log: its components with spaces between them, or as they are if they are not all texts.
func KeyText(key []byte) string {
	components := key[min(fingerprintSize+1, len(key)):]
	var texts [][]byte
	for rest := components; len(rest) > 0; {
		length, n := binary.Uvarint(rest)
		if n <= 0 || length > uint64(len(rest)-n+1) {
			return string(components)
		}
		text := rest[n:][:max(length, 1)-1]
		if rest = rest[n+len(text):]; len(text) > 0 {
			texts = append(texts, text)
		}
	}
	return string(bytes.Join(texts, []byte(" ")))
}

// AppendKey appends the cache key of the request, taken to have this method and scheme. It reads Host, Path, Query
// and the fields of env.Request as they were sent, and env.Body. HEAD has the key of GET; no other methods share one.
func (r *Rule) AppendKey(dst []byte, env *acl.Env, method []byte, https bool) []byte {
	start := len(dst)
	dst = append(dst, r.key.fingerprint[:]...)
	switch string(method) {
	case "GET", "HEAD":
		dst = append(dst, keyedGet)
	case "POST":
		dst = append(dst, keyedPost)
	default:
		dst = appendText(append(dst, keyedOther), method)
	}
	for i := range r.key.parts {
		dst = appendPart(dst, &r.key.parts[i], env, https)
	}
	if r.key.page != nil {
		// Its length goes before it, as no key may be the beginning of another.
		at := len(dst)
		dst = r.key.page.Append(append(dst, 0, 0, 0, 0), env)
		binary.LittleEndian.PutUint32(dst[at:], uint32(len(dst)-at))
	}
	if len(dst)-start >= MaxKeySize {
		sum := sha256.Sum256(dst[start:])
		dst = append(dst[:start+MaxKeySize-len(sum)], sum[:]...)
	}
	return dst
}

func appendPart(dst []byte, part *config.KeyPart, env *acl.Env, https bool) []byte {
	request := env.Request
	switch part.Kind {
	case config.KeyMethod: // in every key, whether it is asked for or not
	case config.KeyScheme:
		return appendFlag(dst, https)
	case config.KeyHost:
		return appendHost(dst, request.Host, https)
	case config.KeyURI:
		return appendText(appendText(dst, request.Path), request.Query)
	case config.KeyPath:
		return appendText(dst, request.Path)
	case config.KeyDelimiter:
		return appendFlag(dst, request.Query != nil)
	case config.KeyQuery:
		return appendText(dst, request.Query)
	case config.KeySortedQuery:
		return appendSorted(appendLength(dst, request.Query), request.Query)
	case config.KeyBody:
		return appendBody(dst, env)
	case config.KeyHeader:
		return appendFields(dst, request, part.Name)
	case config.KeyCookie:
		return appendCookies(dst, request, part.Name)
	case config.KeyParam:
		return appendParams(dst, request.Query, part.Name)
	}
	return dst
}

func appendFlag(dst []byte, set bool) []byte {
	if set {
		return append(dst, 1)
	}
	return append(dst, 0)
}

func appendLength(dst, text []byte) []byte {
	if text == nil {
		return append(dst, 0)
	}
	return binary.AppendUvarint(dst, uint64(len(text))+1)
}

func appendText(dst, text []byte) []byte {
	return append(appendLength(dst, text), text...)
}

// appendHost normalises as RFC 9110 4.2.3 allows. A final dot stays, because the origin sees it.
func appendHost(dst, host []byte, https bool) []byte {
	defaultPort := ":80"
	if https {
		defaultPort = ":443"
	}
	if name, port := splitPort(host); len(port) == 1 || string(port) == defaultPort {
		host = name
	}
	return acl.AppendLower(appendLength(dst, host), host)
}

// appendBody adds the fields that say how the body's bytes are to be read.
func appendBody(dst []byte, env *acl.Env) []byte {
	if dst = appendFlag(dst, len(env.Body) > 0); len(env.Body) > 0 {
		sum := sha256.Sum256(env.Body)
		dst = append(dst, sum[:]...)
	}
	return appendFields(appendFields(dst, env.Request, "content-type"), env.Request, "content-encoding")
}

// appendFields takes a name in lower case.
func appendFields(dst []byte, request *httpparse.Request, name string) []byte {
	if name == "host" {
		// An absolute target overrides the field, for the origin too.
		return appendText(dst, request.Host)
	}
	for i := range request.Fields {
		if f := &request.Fields[i]; httpparse.EqualFold(f.Name, name) {
			dst = appendText(append(dst, fieldMark(request, f)), f.Value)
		}
	}
	return append(dst, endOfList)
}

func fieldMark(request *httpparse.Request, f *httpparse.Field) byte {
	if request.HopByHop(f) {
		return markValue | markHopByHop
	}
	return markValue
}

func appendCookies(dst []byte, request *httpparse.Request, name string) []byte {
	for i := range request.Fields {
		f := &request.Fields[i]
		if f.ID != httpparse.Cookie {
			continue
		}
		for line := f.Value; len(line) > 0; {
			line = bytes.TrimLeft(line, " \t")
			pair, rest, _ := cut(line, ';')
			if spelt, value, _ := cut(pair, '='); string(bytes.TrimRight(spelt, " \t")) == name {
				if hasOpenQuote(value) {
					return appendFields(append(dst, markCookieLines), request, "cookie")
				}
				dst = appendPair(dst, fieldMark(request, f), pair, name)
			}
			line = rest
		}
	}
	return append(dst, endOfList)
}

// hasOpenQuote reports whether an origin that honours quotes could read on past the semicolon after a cookie's value.
func hasOpenQuote(value []byte) bool {
	quotes := bytes.Count(value, []byte(`"`))
	return quotes%2 == 1 || quotes > 0 && bytes.IndexByte(value, '\\') >= 0
}

func appendParams(dst, query []byte, name string) []byte {
	for len(query) > 0 {
		var pair []byte
		if pair, query, _ = cut(query, '&'); mentions(pair, name) {
			dst = appendPair(dst, markValue, pair, name)
		}
	}
	return append(dst, endOfList)
}

// appendPair adds a cookie or parameter to a list, without its name where that is spelt as in the rule.
func appendPair(dst []byte, mark byte, pair []byte, name string) []byte {
	if spelt, value, found := cut(pair, '='); found && string(spelt) == name {
		return appendText(append(dst, mark), value)
	}
	return appendText(append(dst, mark|markWhole), pair)
}
