package msg

import (
	"bytes"
	"net/http"
	"strconv"

	"larder/httpparse"
)

// A Head is the head of a response, without the fields that belong to a connection or to framing.
// It is in the form of HTTP/1.1, in which heads are stored, so that a hit sends it as it is.
type Head struct {
	Status int
	// Lines is the status line and fields. More is further fields, which differ from one response to the next.
	Lines, More []byte
	// Length is the size of the body, or negative if it is not known or not to be stated.
	Length int64
	// NoBody says that none follows, whatever Length is.
	NoBody bool
}

// AppendStatusLine gives a status without a reason its usual one.
func AppendStatusLine(dst []byte, status int, reason []byte) []byte {
	dst = append(strconv.AppendInt(append(dst, "HTTP/1.1 "...), int64(status), 10), ' ')
	if len(bytes.TrimSpace(reason)) == 0 {
		return append(append(dst, http.StatusText(status)...), "\r\n"...)
	}
	return append(append(dst, reason...), "\r\n"...)
}

// ReasonOf returns the reason phrase of lines that start with one from AppendStatusLine.
func ReasonOf(lines []byte) []byte {
	line, _, _ := bytes.Cut(lines, []byte("\r\n"))
	return line[len("HTTP/1.1 200 "):]
}

// AppendDate appends a Date field.
func AppendDate(dst []byte, unixMilli int64) []byte {
	return append(httpparse.AppendDate(append(dst, "Date: "...), unixMilli/1000), "\r\n"...)
}

// Lists reports whether a list field has the given element.
func Lists(h *httpparse.Header, id httpparse.FieldID, element string) bool {
	for i := 0; h.Has(id) && i < len(h.Fields); i++ {
		if f := &h.Fields[i]; f.ID == id {
			for e, rest := httpparse.NextElement(f.Value); e != nil; e, rest = httpparse.NextElement(rest) {
				if httpparse.EqualFold(e, element) {
					return true
				}
			}
		}
	}
	return false
}

// HasTags reports whether some field lists tags, by which objects are purged.
func HasTags(h *httpparse.Header) bool {
	return h.Has(httpparse.SurrogateKey) || h.Has(httpparse.CacheTag) || h.Has(httpparse.XKey)
}

// ListsTags reports whether f is such a field.
func ListsTags(f *httpparse.Field) bool {
	return f.ID == httpparse.SurrogateKey || f.ID == httpparse.CacheTag || f.ID == httpparse.XKey
}

// DigestsContent reports whether a field is a checksum of the very bytes in its message.
func DigestsContent(f *httpparse.Field) bool {
	return f.ID == httpparse.Other && (httpparse.EqualFold(f.Name, "content-md5") || httpparse.EqualFold(f.Name, "content-digest"))
}

// OffersHTTP reports whether Upgrade names a protocol under which HTTP goes on, in any version.
// Its tunnel would carry requests that no route or action has seen.
func OffersHTTP(h *httpparse.Header) bool {
	for i := range h.Fields {
		if h.Fields[i].ID != httpparse.Upgrade {
			continue
		}
		for protocol := range bytes.SplitSeq(h.Fields[i].Value, []byte(",")) {
			name, _, _ := bytes.Cut(protocol, []byte("/"))
			switch string(bytes.ToLower(bytes.TrimSpace(name))) {
			case "h2c", "h2", "http", "tls":
				return true
			}
		}
	}
	return false
}
