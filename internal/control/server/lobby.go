package server

import (
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"larder/internal/base/throttle"
	"larder/internal/config"
	"larder/netpoll"
)

const (
	// drainGrace is how long a drain waits for a preamble that may be on its way.
	drainGrace = 200 * time.Millisecond
	// refusalLogGap is the least time between a loop's log lines about refused connections.
	refusalLogGap = 10 * time.Second
)

var (
	errCrowded = errors.New("max_connections others have not finished opening")
	errSlow    = errors.New("the connection took too long to open")
	// errLeft is not logged: it is what a balancer's TCP check looks like.
	errLeft = errors.New("the peer left without a word")
)

// A preamble is a step that a connection takes before its protocol begins. It is called whenever
// the socket may be ready, until it is done or fails, and leaves in the input what is not its own.
type preamble func(*arrival) (done bool, err error)

// A waitingRoom bounds the connections in all the lobbies. They cannot be admitted as clients
// until it is known whose they are.
type waitingRoom struct {
	size, taken atomic.Int64
}

// A lobby holds a loop's connections during their preambles, which have one time limit between them.
type lobby struct {
	loop   *netpoll.Loop
	room   *waitingRoom
	limits *config.Server
	next   func(arrival)
	log    *slog.Logger

	guests   map[*guest]struct{}
	warnings throttle.Throttle
}

// A guest is a connection in a lobby.
type guest struct {
	arrival
	lobby    *lobby
	task     *netpoll.Task
	steps    []preamble
	deadline time.Duration
}

func (l *lobby) enter(a arrival, steps ...preamble) {
	g := &guest{arrival: a, lobby: l, steps: steps, deadline: l.loop.Now() + l.limits.HeaderTimeout}
	g.task = l.loop.NewTask(g)
	a.socket.Bind(g.task)
	l.guests[g] = struct{}{}
	if l.room.taken.Add(1) > l.room.size.Load() {
		g.refuse(errCrowded)
		return
	}
	l.loop.Wake(g.task)
}

func (l *lobby) Drain() {
	for g := range l.guests {
		g.deadline = min(g.deadline, l.loop.Now()+drainGrace)
		g.task.WakeAt(g.deadline)
	}
}

func (l *lobby) Open() int { return len(l.guests) }

func (l *lobby) Abort() {
	for g := range l.guests {
		g.Abort()
	}
}

// Run implements netpoll.Handler.
func (g *guest) Run() {
	for len(g.steps) > 0 {
		switch done, err := g.steps[0](&g.arrival); {
		case err != nil:
			g.refuse(err)
			return
		case done:
			g.steps = g.steps[1:]
		case g.lobby.loop.Now() >= g.deadline:
			g.refuse(errSlow)
			return
		default:
			g.task.WakeAt(g.deadline)
			return
		}
	}
	g.leave()
	g.lobby.next(g.arrival)
}

// refuse tells the log why, since no protocol has begun in which to tell the peer.
func (g *guest) refuse(why error) {
	if l := g.lobby; !errors.Is(why, errLeft) && l.warnings.Due(l.loop.Now(), refusalLogGap) {
		l.log.Warn("refusing a connection", "listener", g.listener.Bind, "peer", g.socket.RemoteAddr(), "error", why)
	}
	if errors.Is(why, errPlainHTTP) {
		g.socket.Linger()
		g.leave()
	} else {
		g.Abort()
	}
}

// Abort implements netpoll.Handler.
func (g *guest) Abort() {
	g.socket.Close()
	g.leave()
}

func (g *guest) leave() {
	if _, present := g.lobby.guests[g]; present {
		delete(g.lobby.guests, g)
		g.lobby.room.taken.Add(-1)
		g.task.Close()
	}
}
