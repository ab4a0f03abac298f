package fetch

import (
	"time"

	"larder/httpparse"
	"larder/internal/base/budget"
	"larder/internal/flow/request"
	"larder/internal/origin"
	"larder/netpoll"
)

// streamWait is how long a stream waits for its turn at an origin.
const streamWait = 5 * time.Second

var errTooManyStreams = &httpparse.Error{Status: 503, Reason: "too many HTTP/2 streams are waiting for origins"}

// A streamCall is a call for a request that came by HTTP/2. It begins once its connection may have another
// origin connection, and counts against it until it is closed, whoever has it by then.
type streamCall struct {
	origin.Call // nil until it has begun
	to          origin.Origin
	asked       *origin.Request
	task        *netpoll.Task
	streams     *request.Streams
	shared      *budget.Budget
	deadline    time.Duration
}

func startForStream(to origin.Origin, asked *origin.Request, r *request.Request) origin.Call {
	return &streamCall{to: to, asked: asked, task: r.Task, streams: r.Peer.Streams, shared: r.Routing.StreamCalls, deadline: r.Loop.Now() + streamWait}
}

func (c *streamCall) Response() (*httpparse.Response, *httpparse.Error) {
	switch {
	case c.Call != nil:
	case c.streams.Begin(c.shared, c.task):
		c.Call = c.to.Start(c.asked, c.task)
	case c.task.Loop().Now() < c.deadline:
		c.task.WakeAt(c.deadline)
		return nil, nil
	default:
		return nil, errTooManyStreams
	}
	return c.Call.Response()
}

func (c *streamCall) Source() origin.Source {
	if c.Call == nil {
		return origin.Source{}
	}
	return c.Call.Source()
}

func (c *streamCall) Close() {
	if c.Call == nil {
		c.streams.Forget(c.task)
		return
	}
	c.Call.Close()
	c.streams.End(c.shared)
}
