package policy

import (
	"iter"

	"larder/httpparse"
)

// lines yields the value of each line of one field.
func lines(h *httpparse.Header, id httpparse.FieldID) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if !h.Has(id) {
			return
		}
		for i := range h.Fields {
			if h.Fields[i].ID == id && !yield(h.Fields[i].Value) {
				return
			}
		}
	}
}

// elements yields the members of a list field, across all its lines.
func elements(h *httpparse.Header, id httpparse.FieldID) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for line := range lines(h, id) {
			for element, rest := httpparse.NextElement(line); element != nil; element, rest = httpparse.NextElement(rest) {
				if !yield(element) {
					return
				}
			}
		}
	}
}

// single returns the value of a field that may occur once, and nil if it is
// absent or repeated.
func single(h *httpparse.Header, id httpparse.FieldID) []byte {
	var value []byte
	count := 0
	for value = range lines(h, id) {
		count++
	}
	if count != 1 {
		return nil
	}
	return value
}

// dateOf returns the first line of a date field in Unix seconds.
func dateOf(h *httpparse.Header, id httpparse.FieldID, now int64) (int64, bool) {
	return httpparse.ParseDate(h.Get(id), now/second)
}

func listHas(list, name []byte) bool {
	for element, rest := httpparse.NextElement(list); element != nil; element, rest = httpparse.NextElement(rest) {
		if sameName(element, name) {
			return true
		}
	}
	return false
}

// isFieldName reports whether name is a token: a directive without an argument is just that.
func isFieldName(name []byte) bool {
	_, argument, ok := httpparse.ParseDirective(name)
	return ok && argument == nil
}

func sameName(a, b []byte) bool { return len(a) == len(b) && compareFold(a, b) == 0 }

// compareFold orders a and b as their ASCII lower-case forms.
func compareFold(a, b []byte) int {
	for i := range min(len(a), len(b)) {
		if diff := int(lower(a[i])) - int(lower(b[i])); diff != 0 {
			return diff
		}
	}
	return len(a) - len(b)
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

func appendLine(dst []byte, f *httpparse.Field) []byte {
	dst = append(append(dst, f.Name...), ": "...)
	return append(append(dst, f.Value...), "\r\n"...)
}

func isGetOrHead(req *httpparse.Request) bool {
	return string(req.Method) == "GET" || string(req.Method) == "HEAD"
}
