// Package accesslog makes the lines of the access log, without allocating. Whatever a request holds,
// its line is one line of printable ASCII, of at most [MaxLine] bytes.
package accesslog

import (
	"bytes"
	"net/netip"
	"time"

	"larder/httpparse"
)

// Texts are cut to these lengths, and then end in "...". Escaping makes at most six bytes of one.
const (
	maxMethod  = 32
	maxTarget  = 2048
	maxHost    = 256
	maxReferer = 1024
	maxAgent   = 512
	maxName    = 160 // of anything that is not from the request

	// MaxLine bounds a line.
	MaxLine = 32 << 10
)

// An Entry is what is known of a request, or of a connection in TCP mode, when it is over.
// Any of its texts may be empty.
type Entry struct {
	Request  *Request
	Protocol string
	Client   netip.Addr
	HTTPS    bool
	Arrived  int64 // in Unix milliseconds

	Status   int
	Bytes    int64 // of the response's body
	Received int64 // from the client, in TCP mode
	Total    time.Duration
	Origin   time.Duration // 0 if none was asked

	Cache, Reason    string
	Route, Rule      string
	Upstream, Server string
	End, Error       string
}

// A Request is a copy of what the log shows of a request's head, which stays as it is when actions rewrite that.
type Request struct {
	Method, Target, Host, Referer, Agent []byte
}

// Copy reuses the room of the request before.
func (r *Request) Copy(from *httpparse.Request) {
	r.Set(from.Method, from.Target)
	r.Host = appendCut(r.Host, from.Host, maxHost)
	for i := range from.Fields {
		switch f := &from.Fields[i]; {
		case len(f.Name) == len("referer") && len(r.Referer) == 0 && httpparse.EqualFold(f.Name, "referer"):
			r.Referer = appendURL(r.Referer, f.Value, maxReferer)
		case len(f.Name) == len("user-agent") && len(r.Agent) == 0 && httpparse.EqualFold(f.Name, "user-agent"):
			r.Agent = appendCut(r.Agent, f.Value, maxAgent)
		}
	}
}

// Set makes it a request without fields.
func (r *Request) Set(method, target []byte) {
	r.Method, r.Target = appendCut(r.Method[:0], method, maxMethod), appendURL(r.Target[:0], target, maxTarget)
	r.Host, r.Referer, r.Agent = r.Host[:0], r.Referer[:0], r.Agent[:0]
}

// Salvage takes the method and the target from the start of a head that could not be parsed, and returns
// its version if that is 1.0 or 1.1. What does not look like a request line is left out: it may be
// a stray field or a part of a body, with a secret in it.
func (r *Request) Salvage(head []byte) (protocol string) {
	line := bytes.TrimLeft(head, "\r\n")
	if end := bytes.IndexAny(line, "\r\n"); end >= 0 {
		line = line[:end]
	}
	method, target, _ := bytes.Cut(line, []byte(" "))
	for _, version := range [...]string{" HTTP/1.1", " HTTP/1.0"} {
		if rest, ok := bytes.CutSuffix(target, []byte(version)); ok && protocol == "" {
			target, protocol = rest, version[1:]
		}
	}
	capitals := len(method) > 0 && !bytes.ContainsFunc(method, func(c rune) bool { return c < 'A' || c > 'Z' })
	if !capitals || protocol == "" && !bytes.HasPrefix(target, []byte("/")) {
		method, target, protocol = nil, nil, ""
	}
	r.Set(method, target)
	return protocol
}

func appendCut[T string | []byte](dst []byte, text T, limit int) []byte {
	if len(text) > limit {
		return append(append(dst, text[:limit]...), "..."...)
	}
	return append(dst, text...)
}

// appendURL leaves out a user name and a password.
func appendURL(dst, url []byte, limit int) []byte {
	if len(url) == 0 || url[0] == '/' || bytes.IndexByte(url, '@') < 0 {
		return appendCut(dst, url, limit)
	}
	start := 0
	if slash := bytes.IndexByte(url, '/'); slash > 0 && slash < maxMethod && bytes.HasPrefix(url[slash-1:], []byte("://")) {
		start = slash + len("//")
	}
	authority, _, _ := bytes.Cut(url[start:], []byte("/"))
	host := start + bytes.LastIndexByte(authority, '@') + 1
	return appendCut(append(dst, url[:start]...), url[host:], limit-start)
}
