package server

import (
	"time"

	"larder/internal/front"
)

// drainPoll is how often a drain looks whether it is over.
const drainPoll = 20 * time.Millisecond

// drain lets the responses and tunnels under way finish, for as long as the configuration allows.
func (s *server) drain() {
	limit := s.stopAccepting()
	s.log.Info("draining", "limit", limit)
	s.onEachLoop((*front.Dispatcher).Drain)
	for deadline := time.Now().Add(limit); ; time.Sleep(drainPoll) {
		open, lingering := 0, 0
		for loop, d := range s.dispatchers {
			loop.Call(func() { open, lingering = open+d.Open(), lingering+loop.Lingering() })
		}
		if open+lingering == 0 {
			return
		}
		if time.Now().After(deadline) {
			s.log.Warn("drain_timeout has passed; cutting what is left", "connections", open)
			s.onEachLoop((*front.Dispatcher).Abort)
			return
		}
	}
}

// stopAccepting leaves the manager's own listener open, so that a health check learns why the others have closed.
func (s *server) stopAccepting() (drainTimeout time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.draining = true; s.manager != nil {
		s.manager.Drain()
	}
	for i, p := range s.ports {
		if !s.config.Manages(s.config.Listeners[i]) {
			p.Close()
		}
	}
	return s.config.Server.DrainTimeout
}
