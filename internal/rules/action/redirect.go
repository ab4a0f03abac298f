package action

import (
	"bytes"
	"net/http"
	"slices"
	"strings"

	"larder/httpparse"
	"larder/internal/rules/acl"
)

var redirectCodes = []int{
	http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect,
}

type redirection struct {
	kind   string // location, prefix or scheme
	to     *Template
	status int
	fields string // beside Location

	dropQuery, appendSlash, ignoreEmpty bool
}

func (p *parser) redirect() effect {
	d := &redirection{status: http.StatusFound}
	for len(p.args) > 0 {
		p.redirectOption(d, p.word())
	}
	if d.to == nil {
		p.failf("the redirect leads nowhere; write %s", p.usage)
		return nil
	}
	if scheme, ok := d.to.constant(); ok && d.kind == "scheme" && !isScheme(scheme) {
		p.failf(`%q is not a scheme; write one such as https, without "://"`, scheme)
	}
	if d.status != http.StatusMovedPermanently && d.status != http.StatusPermanentRedirect {
		d.fields += "Cache-Control: no-cache\r\n"
	}
	return d.give
}

func (p *parser) redirectOption(d *redirection, option string) {
	switch option {
	case "location", "prefix", "scheme":
		if d.to != nil {
			p.failf("a redirect takes one of location, prefix and scheme; remove %q or %q", d.kind, option)
		}
		text := p.text()
		if option == "prefix" && text == "/" {
			text = ""
		}
		d.kind, d.to = option, p.format(text, 0)
	case "code":
		if d.status = p.status(); !slices.Contains(redirectCodes, d.status) {
			p.failf("%d is not a redirect; use 301, 302, 303, 307 or 308", d.status)
		}
	case "drop-query":
		d.dropQuery = true
	case "append-slash":
		d.appendSlash = true
	case "ignore-empty":
		d.ignoreEmpty = true
	case "set-cookie":
		d.fields += "Set-Cookie: " + p.text() + "; path=/;\r\n"
	case "clear-cookie":
		d.fields += "Set-Cookie: " + p.text() + "; path=/; Max-Age=0;\r\n"
	default:
		p.unexpected(option)
	}
}

func (d *redirection) give(e *acl.Env, s *State) *Reply {
	r, url := e.Request, d.to.render(s.bytes, e, s, inLocation, nil)
	switch d.kind {
	case "scheme":
		if len(r.Host) == 0 || !isScheme(url[len(s.bytes):]) {
			return badLocation
		}
		url = d.appendTarget(append(append(url, "://"...), r.Host...), r)
	case "prefix":
		url = d.appendTarget(url, r)
	}
	location := s.keep(url)
	if s.full() {
		return tooLarge
	}
	if len(location) == 0 && d.ignoreEmpty {
		return nil
	}
	// Where the host comes out empty, browsers take the first segment of the path for it.
	lead := d.to.lead()
	if strings.HasSuffix(lead, "//") && bytes.HasPrefix(location[len(lead):], []byte("/")) {
		return badLocation
	}
	if !strings.HasPrefix(lead, "//") {
		location = oneLeadingSlash(location)
	}
	fields := append(append(append(s.bytes, "Location: "...), location...), "\r\n"...)
	s.reply = Reply{Status: d.status, Fields: s.keep(append(fields, d.fields...))}
	return &s.reply
}

func isScheme[T string | []byte](text T) bool { return len(text) > 0 && madeOf(schemeBytes, text) }

// appendTarget appends the path and query as they were sent or rewritten.
func (d *redirection) appendTarget(dst []byte, r *httpparse.Request) []byte {
	if bytes.HasPrefix(r.Path, []byte("/")) {
		dst = urlBytes.encode(dst, r.Path, acl.Encoded)
	} else {
		dst = append(dst, '/')
	}
	if d.appendSlash && dst[len(dst)-1] != '/' {
		dst = append(dst, '/')
	}
	if r.Query != nil && !d.dropQuery {
		dst = urlBytes.encode(append(dst, '?'), r.Query, acl.Encoded)
	}
	return dst
}
