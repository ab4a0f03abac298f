// Package action compiles and runs HAProxy-style http-request and http-response actions.
//
// A [List] is immutable, so any number of loops may run it at once. What a run changes lives in the caller's
// [acl.Env] and [State]; once those have grown to fit the traffic, only a regular expression that matches allocates.
package action

import (
	"larder/httpparse"
	"larder/internal/rules/acl"
)

// List is the request actions or the response actions of a route. A nil *List is empty.
type List struct {
	rules []rule
	needs acl.Needs
}

type rule struct {
	cond *acl.Cond
	run  effect // nil for allow, which ends the list
}

// effect carries an action out. It returns nil for the list to go on.
type effect func(e *acl.Env, s *State) *Reply

// Needs reports which inputs the actions and their conditions read.
func (l *List) Needs() acl.Needs {
	if l == nil {
		return 0
	}
	return l.needs
}

// Request runs request actions, which change *env.Request in place. It returns nil if the request is to go on.
func (l *List) Request(env *acl.Env, s *State, https bool) *Reply {
	if l == nil {
		return nil
	}
	env.HTTPS = https
	reply := l.run(env, s, true)
	if reply == nil {
		resolveDotSegments(env, s)
	}
	return reply
}

// Rewrite makes the changes that Request would, and passes over every action that would answer.
func (l *List) Rewrite(env *acl.Env, s *State) {
	if l != nil {
		l.run(env, s, false)
		resolveDotSegments(env, s)
	}
}

// Response runs response actions, which change *env.Response in place, though never the bytes that it points to.
// A Reply takes the response's place.
func (l *List) Response(env *acl.Env, s *State) *Reply {
	if l == nil {
		return nil
	}
	return l.run(env, s, true)
}

func (l *List) run(e *acl.Env, s *State, answers bool) *Reply {
	e.MissedBody() // what others have missed is their concern
	for _, r := range l.rules {
		var reply *Reply
		holds := r.cond.Holds(e)
		if holds && r.run != nil {
			reply = r.run(e, s)
		}
		switch {
		case answers && e.MissedBody():
			return bodyTooLong
		case s.full():
			return tooLarge
		case answers && reply != nil:
			return reply
		case holds && r.run == nil:
			return nil
		}
	}
	return nil
}

// side is the message that a list acts on.
type side uint8

const (
	onRequest side = 1 << iota
	onResponse
)

func (d side) String() string {
	if d == onRequest {
		return "request"
	}
	return "response"
}

func (d side) header(e *acl.Env) *httpparse.Header {
	if d == onRequest {
		return &e.Request.Header
	}
	return &e.Response.Header
}
