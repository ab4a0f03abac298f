package group

import "time"

// ServerStats describes one server at one moment.
type ServerStats struct {
	Name  string
	State State
	// Health is "up", "unresolved", "failing" (its checks) or "resting" (after failed requests).
	Health string
	// Active counts the requests and tunnels under way, Requests all that were tried here, and
	// Failures those that failed through the server's fault.
	Active, Requests, Failures int64
}

// Stats describes the servers, in the order of the configuration. Any goroutine may call it.
func (g *Group) Stats() []ServerStats {
	g.mu.Lock()
	defer g.mu.Unlock()
	stats := make([]ServerStats, len(g.servers))
	for i, s := range g.servers {
		stats[i] = ServerStats{Name: s.Name, State: s.state(), Health: g.healthWord(s), Requests: s.inherited.Load(), Failures: s.failures.Load()}
		for _, selector := range g.selectors {
			ended := selector.counts[i].ended.Load() // first, so that the difference is never negative
			begun := selector.counts[i].begun.Load()
			stats[i].Requests += begun
			stats[i].Active += begun - ended
		}
	}
	return stats
}

func (g *Group) healthWord(s *Server) string {
	switch {
	case s.Resolved.Addresses() == nil:
		return "unresolved"
	case !s.health.Passing():
		return "failing"
	case g.resting(s, time.Now()):
		return "resting"
	}
	return "up"
}

// Queued returns the number of calls that wait for a server. Any goroutine may call it.
func (g *Group) Queued() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.queue)
}
