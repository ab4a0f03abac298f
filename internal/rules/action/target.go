package action

import (
	"bytes"
	"strings"

	"larder/httpparse"
	"larder/internal/rules/acl"
)

func (p *parser) setHost() effect {
	t := p.format(p.text(), 0)
	if host, ok := t.constant(); ok && !new(httpparse.Request).SetHost([]byte(host)) {
		p.failf("%q is not a host; write a name or an address, with or without a port", host)
	}
	return func(e *acl.Env, s *State) *Reply {
		return changeHost(e, s, s.keep(t.render(s.bytes, e, s, inField, nil)))
	}
}

func (r replacement) replaceHost(e *acl.Env, s *State) *Reply {
	if e.Request.Host == nil {
		return nil
	}
	if host := r.apply(e, s, e.Request.Host, acl.Plain, inField); host != nil {
		return changeHost(e, s, host)
	}
	return nil
}

func changeHost(e *acl.Env, s *State, host []byte) *Reply {
	r := e.Request
	if !r.SetHost(host) {
		return badHost
	}
	if !bytes.HasPrefix(r.Target, []byte("/")) {
		retarget(r, s) // an absolute target would go on naming the old host
	}
	return nil
}

// retarget makes Target, which url and url_param read, the origin form of Path and Query.
func retarget(r *httpparse.Request, s *State) {
	if r.Target = r.Path; r.Query != nil {
		r.Target = s.keep(append(append(append(s.bytes, r.Path...), '?'), r.Query...))
	}
}

// checkLiterals refuses a format whose own text could not be sent in a request line.
func (p *parser) checkLiterals(t *Template, alsoRefused string) {
	for _, piece := range t.pieces {
		if !madeOf(targetBytes, piece.literal) || strings.ContainsAny(piece.literal, alsoRefused) {
			p.failf(`%q cannot be in this part of a URL; write %%20 for a space, %%23 for "#" and %%3F for "?", `+
				"and change the query with set-query", piece.literal)
		}
	}
}

func (p *parser) checkPath(t *Template) {
	p.checkLiterals(t, "?")
	if path, ok := t.constant(); ok && climbs([]byte(path)) {
		p.failf(`%q has a ".." segment; write the path that it leads to`, path)
	} else if lead := t.lead(); (ok || lead != "") && !strings.HasPrefix(lead, "/") {
		p.failf(`%q is not a path; start it with "/"`, lead)
	}
}

func (p *parser) setPath() effect {
	t := p.format(p.word(), 0)
	p.checkPath(t)
	return func(e *acl.Env, s *State) *Reply {
		return changePath(e, s, s.keep(t.render(s.bytes, e, s, inPath, nil)))
	}
}

// replacePath matches what a path test sees, so that no spelling of a path escapes the rewrite.
func (p *parser) replacePath() effect {
	r := p.replacement()
	p.checkPath(r.with)
	return func(e *acl.Env, s *State) *Reply {
		if string(e.Request.Path) == "*" {
			return nil
		}
		if path := r.apply(e, s, e.Path(), acl.DecodedPath, inPath); path != nil {
			return changePath(e, s, path)
		}
		return nil
	}
}

func changePath(e *acl.Env, s *State, path []byte) *Reply {
	if climbs(path) {
		return badPath
	}
	if !bytes.HasPrefix(path, []byte("/")) {
		path = s.keep(append(append(s.bytes, '/'), path...))
	}
	e.Request.Path = oneLeadingSlash(path)
	e.PathChanged()
	retarget(e.Request, s)
	return nil
}

// climbs reports whether an encoded path has a ".." segment, however it is spelt.
func climbs(path []byte) bool {
	dots := 0 // that the segment consists of so far, or -1
	for len(path) > 0 {
		c, size := path[0], 1
		if c == '%' && len(path) > 2 && path[1] == '2' && (path[2]|0x20 == 'e' || path[2]|0x20 == 'f') {
			c, size = "./"[path[2]|0x20-'e'], 3
		}
		switch path = path[size:]; {
		case c == '/' && dots == 2:
			return true
		case c == '/':
			dots = 0
		case c == '.' && dots >= 0:
			dots++
		default:
			dots = -1
		}
	}
	return dots == 2
}

// resolveDotSegments hands on the path that the tests have seen. "/admin/..%2Fpublic" is tested as "/public", and an
// origin that resolves less than that would serve it from under /admin/.
func resolveDotSegments(e *acl.Env, s *State) {
	if r := e.Request; len(e.Path()) != len(r.Path) && climbs(r.Path) {
		r.Path = s.keep(pathBytes.encode(s.bytes, e.Path(), acl.DecodedPath))
		e.PathChanged()
		retarget(r, s)
	}
}

func (p *parser) setQuery() effect {
	t := p.format(p.word(), 0)
	p.checkLiterals(t, "")
	return func(e *acl.Env, s *State) *Reply {
		r, query := e.Request, s.keep(t.render(s.bytes, e, s, inQuery, nil))
		// As in HAProxy, an empty query neither adds a question mark nor takes one away.
		if string(r.Path) != "*" && (len(query) > 0 || r.Query != nil) {
			r.Query = query
			retarget(r, s)
		}
		return nil
	}
}
