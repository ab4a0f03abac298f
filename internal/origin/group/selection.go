package group

import (
	"cmp"
	"time"

	"larder/httpparse"
	"larder/internal/origin"
	"larder/netpoll"
)

// A Selection is one call's way through the servers of a group. A transport calls Start and Next, polls
// Server, and reports Succeeded or Failed; after a failure it may call Next again. It must not be copied
// or moved between Start and Close, and may be started again after Close.
type Selection struct {
	selector *Selector
	affinity
	tried    []*Server // the present one last
	phase    phase
	failure  *httpparse.Error // what the call ends with if no other server can be tried
	deadline time.Duration    // of the wait in the queue
	metered  bool
	answered bool // the present server has

	// While the call is queued other loops touch these, under the group's lock.
	task    *netpoll.Task
	granted bool
	grant   int // a server's index, or noServer
}

type phase uint8

const (
	empty   phase = iota // the call has no server, and waits for none
	queued               // it waits for one that is below its limit
	holding              // it counts against the present server
)

// Start reads from r what the choice depends on, and keeps nothing of it. r.Env is nil for a TCP relay.
// The task runs when a wait in the queue may be over.
func (s *Selection) Start(selector *Selector, r *origin.Request, task *netpoll.Task) {
	g := selector.group
	s.selector, s.task, s.tried, s.answered = selector, task, s.tried[:0], false
	s.read(g, r)
	s.metered = g.Metered.Load()
	if s.metered {
		g.Active.Add(1)
		g.Rate.Add(selector.loop.UnixMilli())
	}
}

// Pin puts a server before the request's Prefer and its cookie. It is called before Next.
func (s *Selection) Pin(server *Server) { s.pinned = server }

// Next gives up the present server, and asks for one that has not been tried. If there is none, or the
// retries are used up, the call ends with failure, which is nil the first time.
func (s *Selection) Next(failure *httpparse.Error) {
	s.Release()
	s.failure = cmp.Or(failure, errNoServer)
	switch g := s.selector.group; {
	case len(s.tried) > g.config.Retries:
	case !g.counted:
		s.take(s.chooseUncounted(s.selector.now()))
	default:
		switch index, refusal := g.admit(s, s.selector.now()); {
		case refusal != nil:
			s.failure = refusal
		case index == allBusy:
			s.phase, s.deadline = queued, s.selector.loop.Now()+g.config.QueueTimeout
		default:
			s.take(index)
		}
	}
}

func (s *Selection) take(index int) {
	if index == noServer {
		s.phase = empty
		return
	}
	s.tried, s.phase, s.answered = append(s.tried, s.selector.group.servers[index]), holding, false
	s.selector.hold(s.present())
}

func (s *Selection) present() *Server { return s.tried[len(s.tried)-1] }

// Server returns the server that Next has asked for, or why there is none. With neither, the call is
// queued, and its task runs again when there is news.
func (s *Selection) Server() (*Server, *httpparse.Error) {
	if s.phase == queued {
		switch {
		case s.selector.group.granted(s):
			s.take(s.grant)
		case s.selector.loop.Now() < s.deadline:
			s.task.WakeAt(s.deadline)
			return nil, nil
		default:
			s.Release()
			s.failure = ErrBusy
		}
	}
	if s.phase == holding {
		return s.present(), nil
	}
	return nil, s.failure
}

// Succeeded says that the present server has answered.
func (s *Selection) Succeeded() {
	s.answered = true
	s.selector.group.recordSuccess(s.present())
}

// Failed logs why the present server has not answered, and counts it against the server if that is at fault.
func (s *Selection) Failed(cause error, atFault bool) {
	g := s.selector.group
	g.logFailure(s.present(), s.selector.loop.UnixMilli(), cause)
	if atFault {
		g.recordFailure(s.present(), s.selector.now())
	}
}

// Source is origin.Call's. A cookie is due once a server has answered that is not the one that the client's names.
func (s *Selection) Source() origin.Source {
	source := origin.Source{Name: s.selector.group.config.Name}
	if len(s.tried) > 0 {
		server := s.present()
		source.Server, source.ID = server.Name, server.id
		if s.answered && server != s.sticky {
			source.SetCookie = server.setCookie
		}
	}
	return source
}

// MoveTo gives the selection to another task on the same loop.
func (s *Selection) MoveTo(task *netpoll.Task) {
	if s.phase == queued {
		s.selector.group.moveQueued(s, task)
	} else {
		s.task = task
	}
}

// Release gives up the present server, or the place in the queue.
func (s *Selection) Release() {
	switch s.phase {
	case queued:
		s.selector.group.leaveQueue(s, s.selector.now())
	case holding:
		s.selector.release(s.present())
	case empty:
	}
	s.phase = empty
}

// Detach lets the hold on the present server outlast Close, until release, which is called once, on the loop.
func (s *Selection) Detach() (release func()) {
	selector, server, metered := s.selector, s.present(), s.metered
	s.phase, s.metered = empty, false
	return func() {
		selector.release(server)
		if metered {
			selector.group.Active.Add(-1)
		}
	}
}

// Close ends the selection at any point.
func (s *Selection) Close() {
	s.Release()
	if s.metered {
		s.selector.group.Active.Add(-1)
	}
	s.task, s.metered = nil, false
}
