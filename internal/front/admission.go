package front

import (
	"errors"
	"log/slog"
	"time"

	"larder/internal/base/budget"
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

// An admission holds a loop's connections during their preambles, which have one time limit between them.
// They cannot count as clients until it is known whose they are, so all loops' share a bound of their own.
type admission struct {
	loop   *netpoll.Loop
	room   *budget.Budget
	limits *config.Server
	next   func(arrival)
	log    *slog.Logger

	pending  map[*opening]struct{}
	warnings throttle.Throttle
}

// An opening is a connection in an admission.
type opening struct {
	arrival
	admission *admission
	task      *netpoll.Task
	steps     []preamble
	deadline  time.Duration
}

func (m *admission) enter(a arrival, steps ...preamble) {
	o := &opening{arrival: a, admission: m, steps: steps, deadline: m.loop.Now() + m.limits.HeaderTimeout}
	if !m.room.Take(1) {
		o.refuse(errCrowded)
		return
	}
	o.task = m.loop.NewTask(o)
	a.Socket.Bind(o.task)
	m.pending[o] = struct{}{}
	m.loop.Wake(o.task)
}

func (m *admission) Drain() {
	for o := range m.pending {
		o.deadline = min(o.deadline, m.loop.Now()+drainGrace)
		o.task.WakeAt(o.deadline)
	}
}

func (m *admission) Open() int { return len(m.pending) }

func (m *admission) Abort() {
	for o := range m.pending {
		o.Abort()
	}
}

// Run implements netpoll.Handler.
func (o *opening) Run() {
	for len(o.steps) > 0 {
		switch done, err := o.steps[0](&o.arrival); {
		case err != nil:
			o.refuse(err)
			return
		case done:
			o.steps = o.steps[1:]
		case o.admission.loop.Now() >= o.deadline:
			o.refuse(errSlow)
			return
		default:
			o.task.WakeAt(o.deadline)
			return
		}
	}
	o.leave()
	o.admission.next(o.arrival)
}

// refuse tells the log why, since no protocol has begun in which to tell the peer.
func (o *opening) refuse(why error) {
	if m := o.admission; !errors.Is(why, errLeft) && m.warnings.Due(m.loop.Now(), refusalLogGap) {
		m.log.Warn("refusing a connection", "listener", o.settings.Bind, "peer", o.Socket.RemoteAddr(), "error", why)
	}
	if errors.Is(why, errPlainHTTP) {
		o.Socket.Linger()
		o.leave()
	} else {
		o.Abort()
	}
}

// Abort implements netpoll.Handler.
func (o *opening) Abort() {
	o.Socket.Close()
	o.leave()
}

func (o *opening) leave() {
	if _, present := o.admission.pending[o]; present {
		delete(o.admission.pending, o)
		o.admission.room.Give(1)
		o.task.Close()
	}
}
