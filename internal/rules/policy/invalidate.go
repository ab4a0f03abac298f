package policy

import (
	"bytes"
	"net/url"
	"strings"

	"larder/httpparse"
)

// Invalidates reports whether this answer to this method makes what is stored
// for the target out of date (RFC 9111 4.4). An unknown method counts as unsafe.
func Invalidates(method []byte, status int) bool {
	switch string(method) {
	case "GET", "HEAD", "OPTIONS", "TRACE", "QUERY":
		return false
	}
	return 200 <= status && status < 400
}

// Resolve turns a Location or Content-Location into a path and a query in the
// form that httpparse.Request has them. It reports false for an empty or
// malformed reference and for one to another origin, which a response must not
// invalidate. scheme is the request's, "http" or "https". Resolve allocates.
func Resolve(req *httpparse.Request, scheme string, reference []byte) (path, query []byte, ok bool) {
	ref, err := url.Parse(string(reference))
	if err != nil || len(reference) == 0 {
		return nil, nil, false
	}
	base, err := url.ParseRequestURI(string(req.Path))
	if err != nil {
		return nil, nil, false
	}
	base.Scheme, base.Host, base.RawQuery = scheme, string(req.Host), string(req.Query)
	target := base.ResolveReference(ref)
	if target.Scheme != scheme || target.Opaque != "" || authority(target) != authority(base) {
		return nil, nil, false
	}
	if target.RawQuery != "" || target.ForceQuery {
		query = append([]byte{}, target.RawQuery...)
	}
	if path = []byte(target.EscapedPath()); len(path) == 0 {
		path = []byte("/")
	}
	return path, query, true
}

// authority is the host and port of u in the one form that can be compared.
func authority(u *url.URL) string {
	port := u.Port()
	if u.Scheme == "http" && port == "80" || u.Scheme == "https" && port == "443" {
		port = ""
	}
	return strings.ToLower(u.Hostname()) + " " + port
}

// AnswersGet reports whether the response to a POST may be stored as the
// response to a GET of the same target (RFC 9110 9.3.3): it states a lifetime
// and gives that target as its Content-Location. AnswersGet allocates only then.
func AnswersGet(req *httpparse.Request, scheme string, resp *httpparse.Response, receivedAt int64) bool {
	if string(req.Method) != "POST" || resp.Status != 200 || !resp.Has(httpparse.ContentLocation) {
		return false
	}
	d := responseDirectives(&resp.Header)
	if _, stated := statedLifetime(&d, &resp.Header, receivedAt); !stated {
		return false
	}
	path, query, ok := Resolve(req, scheme, resp.Get(httpparse.ContentLocation))
	return ok && bytes.Equal(path, req.Path) && bytes.Equal(query, req.Query) && (query == nil) == (req.Query == nil)
}
