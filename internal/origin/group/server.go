package group

import (
	"sync/atomic"

	"larder/balancer"
	"larder/internal/base/throttle"
	"larder/internal/config"
	"larder/internal/origin"
	"larder/internal/origin/resolve"
)

// A Server is one server of a group, as all loops see it.
type Server struct {
	config.Origin
	// Index is its place in the configuration.
	Index int
	// Resolved has its addresses. A server that has been chosen has at least one.
	Resolved resolve.Name

	group     *Group
	id        origin.ServerID
	cookie    string // its value of the sticky cookie
	setCookie string // the line that sets it; empty if the upstream has none
	health    balancer.Health
	setting   atomic.Int32 // a State

	inherited atomic.Int64 // requests, from the groups before this one
	failures  atomic.Int64
	warnings  throttle.Throttle

	busy int // calls and tunnels, if the group is counted; under its mu
}

// InService reports whether more calls may come for the server, so that a connection to it is worth keeping.
func (s *Server) InService() bool { return s.state() != Down && !s.group.retired.Load() }

func (s *Server) state() State { return State(s.setting.Load()) }

// alive leaves failed requests out of account: they only put a server last.
func (s *Server) alive() bool {
	return s.state() != Down && s.health.Passing() && s.Resolved.Addresses() != nil
}

func (s *Server) ready() bool { return s.state() == Ready && s.alive() }

func (s *Server) full() bool { return s.MaxConnections > 0 && s.busy >= s.MaxConnections }
