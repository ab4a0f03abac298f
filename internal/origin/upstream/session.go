package upstream

import "slices"

// maxSessionIdle bounds the idle connections that one session keeps.
const maxSessionIdle = 8

// A Session holds the origin connections of a client that has logged in on them, as NTLM and Negotiate
// do. No other client is given one. It is used only on the client's loop.
type Session struct {
	idle   []*link // the last used last
	closed bool
}

// take returns the connection to a pool's servers that was used last, or nil. A nil Session has none.
func (s *Session) take(p *Pool, server int) *link {
	for s != nil {
		i := s.last(p)
		if i < 0 || s.idle[i].server != server {
			break
		}
		l := s.idle[i]
		if l.unlist(); l.quiet() {
			return l
		}
		l.close()
	}
	return nil
}

func (s *Session) last(p *Pool) int {
	for i, l := range slices.Backward(s.idle) {
		if l.pool == p {
			return i
		}
	}
	return -1
}

// Close closes the idle connections, and each of the others once its call is over.
func (s *Session) Close() {
	for s.closed = true; len(s.idle) > 0; {
		s.idle[0].Abort()
	}
}
