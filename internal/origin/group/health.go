package group

import (
	"slices"
	"time"
)

// warningGap is the least time between two log lines about one server's failures.
const warningGap = 5 * time.Second

// recordFailure records a failure that is the server's fault.
func (g *Group) recordFailure(s *Server, now time.Time) {
	s.failures.Add(1)
	if g.hasOther(s, now) && s.health.Failed(now) {
		g.log.Warn("origin server rests after failed requests", "server", s.Name, "for", s.FailTimeout)
		g.changed()
	}
}

func (g *Group) recordSuccess(s *Server) {
	if s.health.Succeeded() {
		g.log.Info("origin server answers again", "server", s.Name)
		g.changed()
	}
}

// hasOther reports whether requests have somewhere to go without s.
func (g *Group) hasOther(s *Server, now time.Time) bool {
	return slices.ContainsFunc(g.servers, func(o *Server) bool { return o != s && o.ready() && !o.health.Resting(now) })
}

// resting is false for the last servers left, since they are used whatever has failed.
func (g *Group) resting(s *Server, now time.Time) bool {
	return s.health.Resting(now) && g.hasOther(s, now)
}

func (g *Group) logFailure(s *Server, now int64, err error) {
	if s.warnings.Due(time.Duration(now)*time.Millisecond, warningGap) {
		g.log.Warn("origin server failed", "server", s.Name, "error", err)
	}
}

// Up reports whether the server with this index can be given new clients.
func (g *Group) Up(index int) bool {
	s := g.servers[index]
	return s.ready() && (s.MaxFails == 0 || !g.resting(s, time.Now()))
}

// Usable counts the servers that requests go to: the backups only when no other is up.
func (g *Group) Usable() int {
	var regular, backups int
	for i, s := range g.servers {
		switch {
		case !g.Up(i):
		case s.Backup:
			backups++
		default:
			regular++
		}
	}
	if regular > 0 {
		return regular
	}
	return backups
}
