package pool

import (
	"slices"

	"larder/internal/origin"
	"larder/internal/origin/group"
)

// maxSessionIdle bounds the idle connections that one session keeps.
const maxSessionIdle = 8

// A session is what the pools of one loop keep in an origin.Session: the idle connections that its client has logged in on.
type session struct {
	idle []*conn // the last used last
}

// lastPrivate returns the idle connection of this pool that owner has used last, or nil. A nil owner has none.
func (p *Pool) lastPrivate(owner *origin.Session) *conn {
	if owner == nil {
		return nil
	}
	if s, ok := owner.Kept.(*session); ok {
		for _, c := range slices.Backward(s.idle) {
			if c.pool == p {
				return c
			}
		}
	}
	return nil
}

// takePrivate takes what lastPrivate returns, if that leads to server.
func (p *Pool) takePrivate(owner *origin.Session, server *group.Server) *conn {
	for c := p.lastPrivate(owner); c != nil && c.server == server; c = p.lastPrivate(owner) {
		c.unlist()
		if c.clean() {
			return c
		}
		c.close()
	}
	return nil
}

// putPrivate is put for a connection that no client but owner may be given.
func (p *Pool) putPrivate(owner *origin.Session, c *conn) {
	if owner.Kept == nil {
		owner.Kept = new(session)
	}
	s, ok := owner.Kept.(*session)
	if !ok || owner.Closed || len(s.idle) >= maxSessionIdle || !c.wanted() || !c.clean() {
		c.close()
		return
	}
	c.watch()
	c.session, c.slot = s, len(p.private)
	s.idle, p.private = append(s.idle, c), append(p.private, c)
}

// remove fills the connection's slot with the pool's last, so that its cost does not grow with the number of sessions.
func (s *session) remove(c *conn) {
	s.idle = without(s.idle, c)
	p := c.pool
	last := len(p.private) - 1
	moved := p.private[last]
	p.private[c.slot], moved.slot = moved, c.slot
	p.private[last], p.private = nil, p.private[:last]
}

// Close closes the idle connections.
func (s *session) Close() {
	for len(s.idle) > 0 {
		s.idle[0].Abort()
	}
}
