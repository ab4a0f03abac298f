package flow

import (
	"time"

	"larder/httpparse"
	"larder/internal/observe/accesslog"
	"larder/internal/observe/logs"
)

// This file tells the logs of requests, and of connections in TCP mode.

// A recorder is a worker's share of the access log.
type recorder struct {
	feed      logs.Feed
	formatter accesslog.Formatter
	request   accesslog.Request // of an entry that has no exchange
}

func (w *Worker) record(e *accesslog.Entry) {
	w.recorder.feed.Add(func(json bool) []byte {
		if json {
			return w.recorder.formatter.JSON(e)
		}
		return w.recorder.formatter.Combined(e)
	})
}

// noteArrival keeps the request as the client has sent it.
func (x *Exchange) noteArrival() {
	x.logged, x.arrived, x.began = true, x.now(), realTime()
	x.asSent.Copy(&x.request)
}

// conclude counts and logs a client's exchange that is over.
func (x *Exchange) conclude() {
	result, total := x.result(), x.elapsed()
	if x.count(result, total); x.logged {
		x.log(result, total)
	}
}

func (x *Exchange) log(result Result, total time.Duration) {
	if x.call != nil {
		x.noteContact()
	}
	e := accesslog.Entry{
		Request: &x.asSent, Protocol: x.protocol(), Client: x.env.Src, HTTPS: x.env.HTTPS, Arrived: x.arrived,
		Status: x.finalStatus(), Bytes: x.sent - int64(x.headBytes), Total: total, Origin: x.origin,
		Cache: result.String(), Reason: x.reason(result), Server: x.server, End: x.ending(),
	}
	if x.fetchBegan != 0 {
		e.Origin += x.began + total - x.fetchBegan
	}
	if x.route != nil {
		e.Route, e.Upstream = x.route.Config.Name, x.upstreamName()
	}
	if rule := x.appliedRule(); rule != nil {
		e.Rule = rule.Config.Name
	}
	if x.ownReply != nil && x.ownReply.Status >= 400 {
		e.Error = x.ownReply.Reason
	}
	x.worker.record(&e)
	if x.worker.proxy.log.Wants()&logs.Explanation != 0 {
		x.worker.explain(&e, x.explanation(result), x.passedOver())
	}
}

func (x *Exchange) protocol() string {
	switch {
	case x.peer.link.HTTP2:
		return "HTTP/2.0"
	case x.request.Minor == 0:
		return "HTTP/1.0"
	}
	return "HTTP/1.1"
}

// upstreamName is empty unless the exchange has fetched.
func (x *Exchange) upstreamName() string {
	switch r := x.route.Config; {
	case x.pooled:
		return r.Memcached.Name
	case x.order.sentAt != 0 && r.Upstream != nil:
		return r.Upstream.Name
	}
	return ""
}

// Refused counts and logs a request that has no exchange. head is what has come of it, in the form of
// HTTP/1.1, and body the size of the response's body, or negative if the request gets no response.
func (w *Worker) Refused(peer *Peer, head []byte, failure *httpparse.Error, body int) {
	w.unrouted.countResponse(Local, failure.Status)
	wants := w.proxy.log.Wants()
	if wants == 0 {
		return
	}
	e := accesslog.Entry{
		Request: &w.recorder.request, Protocol: w.recorder.request.Salvage(head), Client: peer.address, HTTPS: peer.link.TLS != nil,
		Arrived: w.loop.UnixMilli(), Status: failure.Status, Bytes: int64(max(body, 0)),
		Cache: Local.String(), End: endComplete, Error: failure.Reason,
	}
	if peer.link.HTTP2 {
		e.Protocol = "HTTP/2.0"
	}
	if body < 0 {
		e.End = endAborted
	}
	if w.record(&e); wants&logs.Explanation != 0 {
		w.explain(&e, "refused before routing: "+failure.Reason, "")
	}
}

// A Relay is a connection in TCP mode, as the access log knows it.
type Relay struct {
	Upstream, Server string
	Failure          *httpparse.Error // why it has reached no server
	Sent, Received   int64
	Cut              bool

	arrived           int64
	began, connecting time.Duration
}

// BeginRelay is called when the connection has come.
func (w *Worker) BeginRelay(r *Relay) { r.arrived, r.began = w.loop.UnixMilli(), realTime() }

// Connected is called when a server has taken the connection.
func (r *Relay) Connected() { r.connecting = max(realTime()-r.began, 1) }

// EndRelay logs the connection as if it were a CONNECT to its upstream, a form that readers of the combined format know.
func (w *Worker) EndRelay(r *Relay, peer *Peer) {
	if w.proxy.log.Wants()&logs.Access == 0 {
		return
	}
	w.recorder.request.Set([]byte("CONNECT"), []byte(r.Upstream))
	e := accesslog.Entry{
		Request: &w.recorder.request, Protocol: "TCP", Client: peer.address, Arrived: r.arrived,
		Status: 200, Bytes: r.Sent, Received: r.Received, Total: realTime() - r.began, Origin: r.connecting,
		Upstream: r.Upstream, Server: r.Server, End: endComplete,
	}
	switch {
	case r.Failure != nil:
		e.Status, e.Error, e.End = r.Failure.Status, r.Failure.Reason, endCut
	case r.connecting == 0:
		e.Status, e.End = statusAbandoned, endAborted
	case r.Cut:
		e.End = endCut
	}
	w.record(&e)
}
