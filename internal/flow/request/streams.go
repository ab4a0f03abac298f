package request

import (
	"slices"

	"larder/internal/base/budget"
	"larder/netpoll"
)

// Streams counts the origin calls of one HTTP/2 connection. It can always have one, which max_connections
// allows for. Further ones come out of a budget that all connections share, so that they leave descriptors for other clients.
type Streams struct {
	calls   int
	waiting []*netpoll.Task
}

// Begin reports whether another call may. If not, the task runs again when one has ended.
func (s *Streams) Begin(shared *budget.Budget, task *netpoll.Task) bool {
	if s.calls > 0 && !shared.Take(1) {
		if !slices.Contains(s.waiting, task) {
			s.waiting = append(s.waiting, task)
		}
		return false
	}
	s.calls++
	return true
}

// Forget is for a task that waits no longer.
func (s *Streams) Forget(task *netpoll.Task) {
	s.waiting = slices.DeleteFunc(s.waiting, func(t *netpoll.Task) bool { return t == task })
}

// End is called for each call that has begun.
func (s *Streams) End(shared *budget.Budget) {
	if s.calls--; s.calls > 0 {
		shared.Give(1)
	}
	for _, task := range s.waiting {
		task.Loop().Wake(task)
	}
	s.waiting = nil
}
