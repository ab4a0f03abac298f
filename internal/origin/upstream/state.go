package upstream

import (
	"slices"
	"time"
)

// complaintGap is the least time, in milliseconds, between two log lines about one server's failures.
const complaintGap = 5000

// A State is what the operator wants of a server. Requests under way finish in every state.
type State int32

// The states.
const (
	Ready State = iota
	Drain       // only clients whose sticky cookie names it
	Down        // no requests and no checks
)

var stateNames = []string{Ready: "ready", Drain: "drain", Down: "down"}

func (s State) String() string { return stateNames[s] }

// ParseState is the inverse of String.
func ParseState(name string) (State, bool) {
	i := slices.Index(stateNames, name)
	return State(i), i >= 0
}

func (s *server) state() State { return State(s.setting.Load()) }

// alive leaves failed requests out of account: they only put a server last.
func (s *server) alive() bool {
	return s.state() != Down && s.health.Passing() && s.address.Addresses() != nil
}

func (s *server) ready() bool { return s.state() == Ready && s.alive() }

// SetState reports whether there is a server of this name. Any goroutine may call it.
func (g *Group) SetState(name string, state State) bool {
	i := slices.IndexFunc(g.servers, func(s *server) bool { return s.Name == name })
	if i >= 0 && State(g.servers[i].setting.Swap(int32(state))) != state {
		g.log.Info("origin server's state is set", "server", name, "state", state.String())
		g.changed()
	}
	return i >= 0
}

// changed lets waiting calls and idle connections take notice of a server's new condition.
func (g *Group) changed() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.dispatch(time.Now(), true)
	g.sweep()
}

// debit records a failure that is the server's fault.
func (g *Group) debit(s *server, now time.Time) {
	s.failures.Add(1)
	if g.hasOther(s, now) && s.health.Failed(now) {
		g.log.Warn("origin server rests after failed requests", "server", s.Name, "for", s.FailTimeout)
		g.changed()
	}
}

func (g *Group) credit(s *server) {
	if s.health.Succeeded() {
		g.log.Info("origin server answers again", "server", s.Name)
		g.changed()
	}
}

// hasOther reports whether requests have somewhere to go without s.
func (g *Group) hasOther(s *server, now time.Time) bool {
	return slices.ContainsFunc(g.servers, func(o *server) bool { return o != s && o.ready() && !o.health.Resting(now) })
}

// resting is false for the last servers left, since they are used whatever has failed.
func (g *Group) resting(s *server, now time.Time) bool {
	return s.health.Resting(now) && g.hasOther(s, now)
}

func (g *Group) complain(s *server, now int64, err error) {
	if next := s.nextComplaint.Load(); now >= next && s.nextComplaint.CompareAndSwap(next, now+complaintGap) {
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
		for _, p := range g.pools {
			ended := p.counts[i].ended.Load() // first, so that the difference is never negative
			begun := p.counts[i].begun.Load()
			stats[i].Requests += begun
			stats[i].Active += begun - ended
		}
	}
	return stats
}

func (g *Group) healthWord(s *server) string {
	switch {
	case s.address.Addresses() == nil:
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
