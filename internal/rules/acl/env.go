package acl

import (
	"net/netip"

	"larder/httpparse"
)

// maxKeptScratch bounds each buffer that an Env carries from one request to the next.
const maxKeptScratch = 64 << 10

// Own stands in for an index when a sample names no upstream or listener: it means the request's own.
const Own = -1

// Load supplies the counter samples. An index is a position in the lists of the [Scope], or [Own].
type Load interface {
	// UpstreamConns is be_conn: the requests that an upstream is serving.
	UpstreamConns(upstream int) int64
	// UpstreamRate is be_sess_rate: the requests sent to an upstream per second.
	UpstreamRate(upstream int) int64
	// UsableServers is nbsrv: the servers of an upstream that can take a request.
	UsableServers(upstream int) int64
	// ServerUp is srv_is_up. Its upstream is never Own.
	ServerUp(upstream, server int) bool
	// ListenerConns is fe_conn: a listener's open connections.
	ListenerConns(listener int) int64
	// ListenerRate is fe_sess_rate: a listener's new connections per second.
	ListenerRate(listener int) int64
	// OwnListener is the position of the listener that the request came to.
	OwnListener() int
	// SourceConns is src_conn_cur: the open connections from an address.
	SourceConns(src netip.Addr) int64
	// SourceConnRate is src_conn_rate: the connections from an address in the last period.
	SourceConnRate(src netip.Addr) int64
	// SourceRequestRate is src_http_req_rate: the requests from an address in the last period.
	SourceRequestRate(src netip.Addr) int64
	// SourceBytesRate is src_bytes_out_rate: the bytes sent to an address in the last period.
	SourceBytesRate(src netip.Addr) int64
}

// Env is what conditions can see of one exchange. It is reused from request to request, by one goroutine at a time.
// Only Request has to be set; the samples of any other field left at its zero value are absent or empty.
type Env struct {
	Request  *httpparse.Request
	Body     []byte
	Src      netip.Addr
	Dst      netip.AddrPort
	Response *httpparse.Response // nil until the origin has answered
	Hit      bool
	HTTPS    bool // the client used TLS, to reach this proxy or a trusted one in front of it
	Load     Load
	Link     Link

	pathState pathState
	path      []byte // the normalised path, when it differs from the one sent
	// scratch is a stack: whoever appends a value cuts it off again once the value has been tested.
	scratch []byte
	// found is where an Expr has the sample's tests leave its value.
	found capture

	variables  []variable
	values     []byte // of the variables
	missedBody bool
}

type pathState uint8

const (
	pathUnseen pathState = iota
	pathAsSent
	pathRewritten
)

// Reset forgets the last request: Body, Response, Hit, HTTPS, the variables and the normalised path.
// It keeps Request, Src, Dst and Load, which often outlive a request.
func (e *Env) Reset() {
	e.Body, e.Response, e.Hit, e.HTTPS, e.pathState = nil, nil, false, false, pathUnseen
	if cap(e.scratch) > maxKeptScratch {
		e.scratch = nil
	}
	if cap(e.path) > maxKeptScratch {
		e.path = nil
	}
	if len(e.variables) > 0 {
		e.clearVariables()
	}
}

// PathChanged must be called after a change to Request.Path.
func (e *Env) PathChanged() { e.pathState = pathUnseen }

// MissedBody reports whether, since it was last called, a sample has asked for a request body that exists but is
// not in Body. What was worked out from that sample cannot be relied on.
func (e *Env) MissedBody() bool {
	missed := e.missedBody
	e.missedBody = false
	return missed
}

func (e *Env) body() []byte {
	if e.Body == nil {
		e.missedBody = e.missedBody || e.Request.Length != 0
		return []byte{}
	}
	return e.Body
}

// Path returns the request's path percent-decoded once, then rid of dot segments and doubled slashes. The caller must
// not change it. No slice of the request is kept, so the head may move in memory between calls.
func (e *Env) Path() []byte {
	if e.pathState == pathAsSent {
		return e.Request.Path
	}
	return e.normalPath()
}

func (e *Env) normalPath() []byte {
	if e.pathState == pathUnseen {
		if isNormal(e.Request.Path) {
			e.pathState = pathAsSent
			return e.Request.Path
		}
		e.path, e.pathState = cleanSegments(appendUnescaped(e.path[:0], e.Request.Path)), pathRewritten
	}
	return e.path
}

// testScratch gives test what has been appended to the scratch stack since mark, and then drops it.
func (e *Env) testScratch(mark int, test textTest) bool {
	holds := test(e, e.scratch[mark:])
	e.scratch = e.scratch[:mark]
	return holds
}

// A Link is what is known of the connection that a request came by. The zero Link is HTTP/1 in clear text.
type Link struct {
	HTTP2 bool
	TLS   *TLS // nil in clear text
}

// TLS is what a handshake has settled.
type TLS struct {
	ServerName, Protocol, ALPN string
}
