package policy

import (
	"bytes"
	"slices"

	"larder/httpparse"
)

// maxSorted bounds the lists that are put in order. A response that varies on
// more fields is not stored; a longer Accept-Language is compared as it comes.
const maxSorted = 32

// sortedList holds the elements of a list field, in order regardless of case.
type sortedList struct {
	items [maxSorted][]byte
	n     int
}

// read reports false if the field has too many elements.
func (l *sortedList) read(h *httpparse.Header, id httpparse.FieldID) bool {
	for element := range elements(h, id) {
		if l.n == maxSorted {
			return false
		}
		at := l.n
		for ; at > 0 && compareFold(l.items[at-1], element) > 0; at-- {
			l.items[at] = l.items[at-1]
		}
		l.items[at] = element
		l.n++
	}
	return true
}

// appendTo appends the distinct elements in lower case, joined by commas.
func (l *sortedList) appendTo(dst []byte) []byte {
	for i, item := range l.items[:l.n] {
		if i > 0 {
			if sameName(item, l.items[i-1]) {
				continue
			}
			dst = append(dst, ',')
		}
		for j, c := range item {
			if !isSpace(c) || !bordersParameter(item, j) {
				dst = append(dst, lower(c))
			}
		}
	}
	return dst
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' }

// bordersParameter reports whether the space at item[at] touches a semicolon.
func bordersParameter(item []byte, at int) bool {
	return at > 0 && item[at-1] == ';' || at+1 < len(item) && item[at+1] == ';'
}

// varyCanMatch is false for "*" (RFC 9111 4.1), and for a Vary that cannot be read.
func varyCanMatch(h *httpparse.Header) bool {
	count := 0
	for name := range elements(h, httpparse.Vary) {
		if count++; count > maxSorted || string(name) == "*" || !isFieldName(name) {
			return false
		}
	}
	return true
}

// AppendVaryNames appends the fields on which a storable response varies: in
// lower case, sorted, without repeats, joined by commas. Without Vary it appends nothing.
func AppendVaryNames(dst []byte, resp *httpparse.Response) []byte {
	var names sortedList
	names.read(&resp.Header, httpparse.Vary)
	return names.appendTo(dst)
}

// JoinVaryNames returns the names that are in either of two lists from AppendVaryNames, or newer alone if those are too many. It allocates.
func JoinVaryNames(older, newer []byte) []byte {
	names := bytes.FieldsFunc(slices.Concat(older, []byte(","), newer), func(c rune) bool { return c == ',' })
	slices.SortFunc(names, bytes.Compare)
	if names = slices.CompactFunc(names, bytes.Equal); len(names) > maxSorted {
		return newer
	}
	return bytes.Join(names, []byte(","))
}

// AppendVaryValues appends what the origin would see of req in the fields listed by AppendVaryNames.
// Two requests give the same bytes only if they match as RFC 9111 4.1 defines it.
//
// Each field gives one line: empty if the field is absent, else "=" and its value.
func AppendVaryValues(dst, names []byte, req *httpparse.Request, hop Hop) []byte {
	for name, rest := httpparse.NextElement(names); name != nil; name, rest = httpparse.NextElement(rest) {
		switch {
		case string(name) == "host" && req.Host != nil: // an absolute target overrides the field
			dst = append(append(dst, '='), req.Host...)
		case string(name) == "x-forwarded-proto":
			dst = hop.AppendProto(append(dst, '='), req)
		case string(name) == "accept-encoding" && hop.HidesCodings(req):
		case string(name) == "accept-encoding" && hop.ReducedCodings(req) != 0:
			dst = hop.ReducedCodings(req).Append(append(dst, '='))
		case string(name) == "via":
			dst = append(append(appendVaryValue(dst, name, &req.Header), '='), hop.Via(req)...)
		default:
			dst = appendVaryValue(dst, name, &req.Header)
		}
		dst = append(dst, '\n')
	}
	return dst
}

func appendVaryValue(dst, name []byte, h *httpparse.Header) []byte {
	separator := byte('=')
	for i := range h.Fields {
		f := &h.Fields[i]
		// The origin never sees a field that Connection names. Counting it would
		// let a client file the answer to one request under another's values.
		if !sameName(f.Name, name) || h.HopByHop(f) {
			continue
		}
		dst = append(dst, separator)
		if separator == '=' && (f.ID == httpparse.AcceptEncoding || f.ID == httpparse.AcceptLanguage) {
			var choices sortedList
			if choices.read(h, f.ID) {
				return choices.appendTo(dst)
			}
		}
		if isVerbatim(name) {
			dst, separator = append(dst, f.Value...), '\r'
		} else {
			dst, separator = appendTightList(dst, f.Value), ','
		}
	}
	return dst
}

// isVerbatim reports whether a field is known not to be a comma list, so that a
// space beside a comma may matter.
func isVerbatim(name []byte) bool {
	switch string(name) {
	case "cookie", "authorization", "user-agent", "referer", "origin":
		return true
	}
	return false
}

// appendTightList drops the white space around commas. A value with a quote is
// left alone, since a comma in it may be text.
func appendTightList(dst, value []byte) []byte {
	if slices.Contains(value, '"') {
		return append(dst, value...)
	}
	for {
		element, rest, more := bytes.Cut(value, []byte(","))
		dst = append(dst, bytes.Trim(element, " \t")...)
		if !more {
			return dst
		}
		dst, value = append(dst, ','), rest
	}
}
