package acl

import "larder/httpparse"

// cutting is the way a line is cut into values.
type cutting uint8

const (
	wholeLines   cutting = iota
	listElements         // at commas outside quoted strings
	cookiePairs          // at semicolons, quoted or not, so that one odd cookie cannot hide the next (RFC 6265 4.2.1)
	firstPair            // a Set-Cookie without its attributes
	parameters
)

// selector picks values out of a message: those of a header, a cookie or a query parameter.
type selector struct {
	side       Needs
	id         httpparse.FieldID
	field      string // decides when id is Other; "" selects every field
	cut        cutting
	key        string // the name of a cookie or parameter; "" selects all
	occurrence int    // from 1, or from the end when negative; 0 selects all
	opener     byte   // where the parameters start in the target
	separators *byteSet
}

// cursor is a place among the values of a selector. It lives on the caller's stack.
type cursor struct {
	value  []byte
	rest   []byte // of the current line
	fields []httpparse.Field
	host   bool // rest is the request's host, which is one value whatever it contains
}

func (sel *selector) start(e *Env) cursor {
	header := &e.Request.Header
	switch {
	case sel.cut == parameters:
		_, query, _ := cutByte(e.Request.Target, sel.opener)
		return cursor{rest: query}
	case sel.side == ofResponse:
		if e.Response == nil {
			return cursor{}
		}
		header = &e.Response.Header
	case sel.id == httpparse.Host:
		// An absolute-form target overrules the field (RFC 9112 3.2.2).
		return cursor{rest: e.Request.Host, host: len(e.Request.Host) > 0 || header.Has(httpparse.Host)}
	}
	if sel.id != httpparse.Other && !header.Has(sel.id) {
		return cursor{}
	}
	return cursor{fields: header.Fields}
}

// advance moves c to the next value, and reports whether there is one.
func (sel *selector) advance(c *cursor) bool {
	if c.host {
		*c = cursor{value: c.rest}
		return true
	}
	for !sel.cutValue(c) {
		if !sel.nextLine(c) {
			return false
		}
		switch sel.cut {
		case wholeLines:
			c.value, c.rest = c.rest, nil
			return true
		case listElements:
			// A line without elements counts as one empty value, so that the header is still found.
			c.value, c.rest = httpparse.NextElement(c.rest)
			return true
		case firstPair:
			c.rest, _, _ = cutByte(c.rest, ';')
		case cookiePairs, parameters:
		}
	}
	return true
}

func (sel *selector) nextLine(c *cursor) bool {
	fields, id, name := c.fields, sel.id, sel.field
	at := 0
	switch {
	case id != httpparse.Other:
		for at < len(fields) && fields[at].ID != id {
			at++
		}
	case name != "":
		for at < len(fields) && (len(fields[at].Name) != len(name) || !httpparse.EqualFold(fields[at].Name, name)) {
			at++
		}
	}
	if at == len(fields) {
		return false
	}
	c.rest, c.fields = fields[at].Value, fields[at+1:]
	return true
}

// cutValue takes the next selected value from what is left of the current line.
func (sel *selector) cutValue(c *cursor) bool {
	for len(c.rest) > 0 {
		var pair []byte
		switch sel.cut {
		case listElements:
			c.value, c.rest = httpparse.NextElement(c.rest)
			return c.value != nil
		case parameters:
			pair, c.rest = sel.separators.cut(c.rest)
		default:
			pair, c.rest, _ = cutByte(c.rest, ';')
		}
		if name, value, ok := cutByte(pair, '='); ok && (sel.key == "" || string(trimBlanks(name)) == sel.key) {
			c.value = trimBlanks(value)
			return true
		}
	}
	return false
}

func (sel *selector) count(e *Env) int {
	n := 0
	for c := sel.start(e); sel.advance(&c); {
		n++
	}
	return n
}

// pick returns the value at the selector's occurrence.
func (sel *selector) pick(e *Env) ([]byte, bool) {
	position := sel.occurrence
	if position < 0 {
		position += sel.count(e) + 1
	}
	for c := sel.start(e); position > 0 && sel.advance(&c); position-- {
		if position == 1 {
			return c.value, true
		}
	}
	return nil, false
}
