package http1

import (
	"strconv"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/msg"
	"larder/internal/origin"
)

// appendHead appends the request line, the fields and the blank line.
func appendHead(dst []byte, r *origin.Request, up *config.Upstream) []byte {
	dst = append(append(append(dst, r.Method...), ' '), r.Path...)
	if r.Query != nil {
		dst = append(append(dst, '?'), r.Query...)
	}
	dst = appendHost(append(dst, " HTTP/1.1\r\n"...), r, up)
	for i := range r.Fields {
		dst = msg.AppendField(dst, r.Fields[i].Name, r.Fields[i].Value)
	}
	if r.Length != 0 || r.StatesLength || expectsContent(r.Method) {
		dst = msg.AppendFraming(dst, r.Length)
	}
	return append(dst, "\r\n"...)
}

// appendHost makes one up for a client that has named none, since HTTP/1.1 requires it (RFC 9112 3.2).
func appendHost(dst []byte, r *origin.Request, up *config.Upstream) []byte {
	switch first := &up.Servers[0].Address; {
	case up.Host != "":
		return msg.AppendField(dst, "Host", up.Host)
	case r.Host != nil:
		return msg.AppendField(dst, "Host", r.Host)
	case first.Network == "tcp":
		return msg.AppendField(dst, "Host", first.Addr)
	}
	return msg.AppendField(dst, "Host", "localhost")
}

// expectsContent reports whether a request states its length even if that is 0 (RFC 9110 8.6).
// An HTTP/2 client has no need to, and some origins answer 411 without it.
func expectsContent(method []byte) bool {
	switch string(method) {
	case "POST", "PUT", "PATCH", "QUERY":
		return true
	}
	return false
}

// appendGathered appends, with its framing, the part of the body that is at hand.
func appendGathered(dst []byte, r *origin.Request) []byte {
	if r.Length != httpparse.Chunked {
		return append(dst, r.Gathered...)
	}
	if len(r.Gathered) > 0 {
		dst = append(strconv.AppendInt(dst, int64(len(r.Gathered)), 16), "\r\n"...)
		dst = append(append(dst, r.Gathered...), "\r\n"...)
	}
	if r.Body == nil {
		dst = append(dst, "0\r\n\r\n"...)
	}
	return dst
}
