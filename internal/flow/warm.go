package flow

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"

	"larder/httpparse"
	"larder/internal/rules/policy"
	"larder/netpoll"
)

// warmTurn is how much of a body a warming request takes before the loop's other work gets a turn.
const warmTurn = 1 << 20

var errStopped = errors.New("the server is stopping")

// Warm makes a GET for u go through the flow, and returns how that went once the body has been read.
// It goes to the upstream of the route that takes it, never to the host that u names.
func (s *Setup) Warm(ctx context.Context, u *url.URL) (status int, outcome policy.Outcome, err error) {
	p := s.proxy
	w := p.workers[int(p.nextWarmer.Add(1))%len(p.workers)]
	job := &warmer{ctx: ctx, done: make(chan struct{})}
	job.peer.door = s.doors[0]
	job.task = w.loop.NewTask(job)
	head := fmt.Appendf(nil, "GET %s HTTP/1.1\r\nHost: %s\r\nUser-Agent: larder\r\nAccept: */*\r\n\r\n", u.RequestURI(), u.Host)
	if !w.loop.Post(func() { job.begin(w, head, u.Scheme == "https") }) {
		return 0, outcome, errStopped
	}
	select {
	case <-job.done:
		return job.status, job.outcome, job.err
	case <-ctx.Done():
		job.task.Wake()
		return 0, outcome, ctx.Err()
	}
}

// A warmer is a client that throws its response away.
type warmer struct {
	ctx      context.Context
	task     *netpoll.Task
	exchange *Exchange
	peer     Peer
	taken    int // in this turn
	useless  bool

	status  int
	outcome policy.Outcome
	err     error
	done    chan struct{}
}

func (j *warmer) begin(w *Worker, head []byte, https bool) {
	var parser httpparse.HeadParser
	if _, j.err = parser.Request(w.NextRequest(), head, len(head)); j.err != nil {
		j.Abort()
		return
	}
	j.peer.address = localPeer
	x := w.Begin(j, j.task, &j.peer)
	j.exchange, x.env.HTTPS = x, https
	x.retain()
	// No listener has brought the request, so it is for the first that has a route for it.
	for i := 0; x.route == nil && i < len(x.routing.doors); i++ {
		j.peer.door, x.listener = x.routing.doors[i], x.routing.config.Listeners[i]
		presume(&x.env, x.listener)
		x.route = x.routing.table.Find(i, &x.env)
	}
	if x.route == nil {
		j.err = errNoRoute
		j.Abort()
		return
	}
	x.rewrite()
	x.step = dispatching
	w.loop.Wake(j.task)
}

func (j *warmer) Run() {
	if j.taken = 0; j.exchange != nil && (j.ctx.Err() != nil || j.exchange.Step() || j.useless) {
		j.Abort()
	}
}

func (j *warmer) Abort() {
	defer close(j.done)
	j.task.Close()
	if x := j.exchange; x != nil {
		j.exchange = nil
		x.Close()
	}
}

func (j *warmer) ReadBody() ([]byte, error) { return nil, io.EOF }
func (j *warmer) DiscardBody(int)           {}
func (j *warmer) Trailer() []byte           { return nil }
func (j *warmer) WriteInterim(*Head)        {}
func (j *warmer) EndBody([]byte)            {}
func (j *warmer) Cut()                      { j.err = io.ErrUnexpectedEOF }

func (j *warmer) WriteHead(h *Head) {
	j.status, j.outcome, j.useless = h.Status, j.exchange.outcome, !j.exchange.answer.stored
}

func (j *warmer) WriteBody(p []byte) int {
	if j.taken >= warmTurn {
		j.task.Wake()
		return 0
	}
	j.taken += len(p)
	return len(p)
}
