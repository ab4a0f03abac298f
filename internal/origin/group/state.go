package group

import "slices"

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

// SetState reports whether there is a server of this name. Any goroutine may call it.
func (g *Group) SetState(name string, state State) bool {
	i := slices.IndexFunc(g.servers, func(s *Server) bool { return s.Name == name })
	if i >= 0 && State(g.servers[i].setting.Swap(int32(state))) != state {
		g.log.Info("origin server's state is set", "server", name, "state", state.String())
		g.changed()
	}
	return i >= 0
}
