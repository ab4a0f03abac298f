package flow

import (
	"errors"
	"time"

	"larder/httpparse"
	"larder/internal/flow/request"
	"larder/internal/observe/accesslog"
	"larder/internal/observe/logs"
	"larder/internal/observe/stats"
)

// This file tells the logs of requests, and of connections in TCP mode.

const (
	// cutLogGap is the least time between a loop's warnings of cut responses. The access log has them all.
	cutLogGap     = time.Second
	maxLoggedPath = 512
)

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
	x.logged, x.arrived, x.began = true, x.request.Now(), request.RealTime()
	x.asSent.Copy(&x.request.Request)
}

func (x *Exchange) log(result stats.Result, total time.Duration) {
	r, d := &x.request, &x.delivery
	e := accesslog.Entry{
		Request: &x.asSent, Protocol: x.protocol(), Client: r.Env.Src, HTTPS: r.Env.HTTPS, Arrived: x.arrived,
		Status: x.finalStatus(), Bytes: d.Sent - d.HeadBytes, Total: total, Origin: r.Contact.Took,
		Cache: result.String(), Reason: x.reason(result), Upstream: r.Contact.Source.Name, Server: r.Contact.Source.Server, End: x.ending(),
	}
	if r.Route != nil {
		e.Route = r.Route.Config.Name
	}
	if rule := x.appliedRule(); rule != nil {
		e.Rule = rule.Config.Name
	}
	if d.Cut != nil {
		e.Error = reasonFor(d.Cut)
	} else if d.Own != nil && d.Own.Status >= 400 {
		e.Error = d.Own.Reason
	}
	x.worker.record(&e)
	if x.worker.log.Wants()&logs.Explanation != 0 {
		x.worker.explain(&e, x.explanation(result), x.passedOver())
	}
}

func reasonFor(err error) string {
	if failure, ok := errors.AsType[*httpparse.Error](err); ok {
		return failure.Reason
	}
	return err.Error()
}

// warnOfCut leaves out the query, which may hold a signature, and cuts that are the client's own doing.
func (x *Exchange) warnOfCut() {
	r, w, why := &x.request, x.worker, x.delivery.Cut
	if failure, ok := errors.AsType[*httpparse.Error](why); ok && failure.Status < 500 || r.Route == nil || !w.cuts.Due(w.loop.Now(), cutLogGap) {
		return
	}
	w.log.Warn("a response was cut", "route", r.Route.Config.Name, "path", string(r.Path[:min(len(r.Path), maxLoggedPath)]),
		"sent", x.delivery.Sent-x.delivery.HeadBytes, "error", reasonFor(why))
}

func (x *Exchange) protocol() string {
	switch {
	case x.request.Peer.Link.HTTP2:
		return "HTTP/2.0"
	case x.request.Minor == 0:
		return "HTTP/1.0"
	}
	return "HTTP/1.1"
}

// Refused counts and logs a request that has no exchange. head is what has come of it, in the form of
// HTTP/1.1, and body the size of the response's body, or negative if the request gets no response.
func (w *Worker) Refused(peer *request.Peer, head []byte, failure *httpparse.Error, body int) {
	w.unrouted.CountResponse(stats.Local, failure.Status)
	wants := w.log.Wants()
	if wants == 0 {
		return
	}
	e := accesslog.Entry{
		Request: &w.recorder.request, Protocol: w.recorder.request.Salvage(head), Client: peer.Address, HTTPS: peer.Link.TLS != nil,
		Arrived: w.loop.UnixMilli(), Status: failure.Status, Bytes: int64(max(body, 0)),
		Cache: stats.Local.String(), End: endComplete, Error: failure.Reason,
	}
	if peer.Link.HTTP2 {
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
func (w *Worker) BeginRelay(r *Relay) { r.arrived, r.began = w.loop.UnixMilli(), request.RealTime() }

// Connected is called when a server has taken the connection.
func (r *Relay) Connected() { r.connecting = max(request.RealTime()-r.began, 1) }

// EndRelay logs the connection as if it were a CONNECT to its upstream, a form that readers of the combined format know.
func (w *Worker) EndRelay(r *Relay, peer *request.Peer) {
	if w.log.Wants()&logs.Access == 0 {
		return
	}
	w.recorder.request.Set([]byte("CONNECT"), []byte(r.Upstream))
	e := accesslog.Entry{
		Request: &w.recorder.request, Protocol: "TCP", Client: peer.Address, Arrived: r.arrived,
		Status: 200, Bytes: r.Sent, Received: r.Received, Total: request.RealTime() - r.began, Origin: r.connecting,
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
