package action

import (
	"bytes"
	"net/http"
	"regexp"

	"larder/httpparse"
	"larder/internal/rules/acl"
)

// protected are the fields that frame a message or speak for one connection. The proxy writes its own for each hop,
// and one that disagreed would let a body be read as the next message.
const protected uint64 = 1<<httpparse.ContentLength | 1<<httpparse.TransferEncoding | 1<<httpparse.Trailer |
	1<<httpparse.Connection | 1<<httpparse.KeepAlive | 1<<httpparse.ProxyConnection | 1<<httpparse.TE |
	1<<httpparse.Upgrade | 1<<httpparse.Expect |
	1<<httpparse.ProxyAuthenticate | 1<<httpparse.ProxyAuthorization | 1<<httpparse.ProxyAuthenticationInfo

type fieldName struct {
	text  string
	bytes []byte
	id    httpparse.FieldID
}

func (n *fieldName) names(f *httpparse.Field) bool {
	return f.ID == n.id && (n.id != httpparse.Other || httpparse.EqualFold(f.Name, n.text))
}

func (p *parser) fieldName(text string) *fieldName {
	var probe httpparse.Header
	probe.Add([]byte(text), nil)
	f := probe.Fields[0]
	if text == "" || !madeOf(tokenBytes, text) {
		p.failf("%q is not a header name; write it without colons or spaces", text)
	} else if protected&(1<<f.ID) != 0 {
		p.failf("%s frames the message or belongs to one connection, so no action may touch it; remove the action", text)
	}
	return &fieldName{text, f.Name, f.ID}
}

func (p *parser) isHost(name *fieldName) bool {
	return p.side == onRequest && name.id == httpparse.Host
}

func (p *parser) refuseHost(name *fieldName) {
	if p.isHost(name) {
		p.failf("a request has exactly one Host; change it with set-header or replace-header")
	}
}

// fieldValue returns the value of a field, in bytes that last for the exchange.
type fieldValue func(e *acl.Env, s *State) []byte

func (p *parser) fieldValue() fieldValue {
	t := p.format(p.text(), 0)
	if text, ok := t.constant(); ok {
		value := []byte(text)
		return func(*acl.Env, *State) []byte { return value }
	}
	return func(e *acl.Env, s *State) []byte { return s.keep(t.render(s.bytes, e, s, inField, nil)) }
}

func (p *parser) setHeader() effect {
	on, name := p.side, p.fieldName(p.word())
	if p.isHost(name) {
		return p.setHost()
	}
	value := p.fieldValue()
	return func(e *acl.Env, s *State) *Reply {
		// The value comes first, as it may read the field that it replaces.
		header, v := on.header(e), value(e, s)
		header.DeleteFunc(name.names)
		header.Insert(name.bytes, v)
		return nil
	}
}

func (p *parser) addHeader() effect {
	on, name, value := p.side, p.fieldName(p.word()), p.fieldValue()
	p.refuseHost(name)
	return func(e *acl.Env, s *State) *Reply {
		on.header(e).Insert(name.bytes, value(e, s))
		return nil
	}
}

func (p *parser) deleteHeader() effect {
	on, pattern, method := p.side, p.word(), "str"
	if p.accept("-m") {
		method = p.word()
	}
	unwanted := p.fieldTest(pattern, method)
	return func(e *acl.Env, _ *State) *Reply {
		on.header(e).DeleteFunc(unwanted)
		return nil
	}
}

// fieldTest compiles a test of a field's name, which ignores case and spares the fields that no action may delete.
func (p *parser) fieldTest(pattern, method string) func(*httpparse.Field) bool {
	var matches func(name []byte) bool
	switch size := len(pattern); method {
	case "str":
		name := p.fieldName(pattern)
		p.refuseHost(name)
		return name.names
	case "beg":
		matches = func(name []byte) bool { return httpparse.EqualFold(name[:min(size, len(name))], pattern) }
	case "end":
		matches = func(name []byte) bool { return httpparse.EqualFold(name[max(0, len(name)-size):], pattern) }
	case "sub":
		matches = p.regexp("(?i)", regexp.QuoteMeta(pattern)).Match
	case "reg":
		matches = p.regexp("(?i)", pattern).Match
	default:
		p.unexpected(method)
	}
	return func(f *httpparse.Field) bool { return (protected|1<<httpparse.Host)&(1<<f.ID) == 0 && matches(f.Name) }
}

func (p *parser) regexp(flags, pattern string) *regexp.Regexp {
	re, err := regexp.Compile(pattern)
	if err == nil {
		re, err = regexp.Compile(flags + pattern)
	}
	if err != nil {
		p.failf("%w; the syntax is RE2's, without look-around or back-references", err)
		return regexp.MustCompile("")
	}
	return re
}

// replacement is a regular expression, and the format of what takes the place of a whole value that it matches.
type replacement struct {
	pattern *regexp.Regexp
	with    *Template
}

func (p *parser) replacement() replacement {
	// A decoded path may have a line feed in it, at which a dot must not stop.
	pattern := p.regexp("(?s)", p.word())
	return replacement{pattern, p.format(p.text(), pattern.NumSubexp()+1)}
}

// apply returns nil if subject does not match.
func (r replacement) apply(e *acl.Env, s *State, subject []byte, form acl.Form, escape escaper) []byte {
	m := match{subject, form, r.pattern.FindSubmatchIndex(subject)}
	if m.bounds == nil {
		return nil
	}
	return s.keep(r.with.render(s.bytes, e, s, escape, &m))
}

// replaceHeader leaves a withheld field withheld: its new value is still made of what the sender claimed.
func (p *parser) replaceHeader() effect {
	on, name, r := p.side, p.fieldName(p.word()), p.replacement()
	if p.isHost(name) {
		return r.replaceHost
	}
	return func(e *acl.Env, s *State) *Reply {
		fields := on.header(e).Fields
		for i := range fields {
			if f := &fields[i]; name.names(f) {
				if value := r.apply(e, s, f.Value, acl.Plain, inField); value != nil {
					// Trim gives nil for an empty value, which would read as an absent field.
					f.Value = value[:copy(value, bytes.Trim(value, " \t"))]
				}
			}
		}
		return nil
	}
}

// keepsStatus reports that a status says how much of a body there is, so that it can be neither given nor taken away.
func keepsStatus(status int) bool {
	return status < http.StatusOK || status == http.StatusPartialContent || hasNoBody(status)
}

func (p *parser) setStatus() effect {
	status := p.status()
	if keepsStatus(status) {
		p.failf("%d says that the body is absent or partial, which set-status cannot bring about; use return", status)
	}
	reason := []byte(http.StatusText(status))
	if p.accept("reason") {
		reason = []byte(p.text())
	}
	return func(e *acl.Env, _ *State) *Reply {
		if r := e.Response; !keepsStatus(r.Status) {
			r.Status, r.Reason = status, reason
		}
		return nil
	}
}
