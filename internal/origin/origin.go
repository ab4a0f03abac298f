// Package origin is the seam between the request flow and whatever makes responses.
//
// Below it, group chooses a server and keeps its health, pool has the connections to it, and each
// other package is one kind of origin. A new kind implements [Origin] and touches nothing in the flow.
package origin

import (
	"net/netip"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/acl"
	"larder/netpoll"
)

// An Origin answers the requests of one loop, and is used only there.
type Origin interface {
	// Start begins a call. The task runs whenever that may have something new. r, and all that it
	// refers to, stays as it is until the call has its final response or is closed.
	Start(r *Request, task *netpoll.Task) Call
}

// A Request is what an origin is asked, in no protocol's form.
type Request struct {
	// Query is nil without a '?', and Host if the client has named none.
	Method, Path, Query, Host []byte
	// Fields has neither Host nor the fields of framing. Those of a connection are there only with Upgrade.
	Fields []httpparse.Field

	// Length is the size of the body, or httpparse.Chunked. With StatesLength it is stated even if it is 0.
	Length       int64
	StatesLength bool
	// Gathered is the start of the body, and Body the rest of it, or nil. Past msg.ShortBody, Gathered never changes.
	Gathered []byte
	Body     msg.Body
	// Continue says that the client sends no body until the origin has answered its Expect.
	Continue bool
	// Upgrade makes a 101 a final response, after which the call is a Hijacker.
	Upgrade bool

	// Env is the client's request as conditions see it, for hashes, sticky cookies and the keys of pages.
	Env *acl.Env
	// Src is the client's address. Dst is the one that it connected to, if the upstream sends PROXY headers.
	Src, Dst netip.AddrPort
	// Session, if not nil, owns every connection that the call uses.
	Session *Session
	// Prefer is asked first, while it is ready and has no rest after failures. It comes before a sticky cookie.
	Prefer ServerID
	// Avoid lists servers that are not asked. If that leaves none, the call fails.
	Avoid []ServerID
}

// A Call is one request to an origin. Once Response has returned the final head, it is the body of that
// response. Sending and receiving go on side by side, so a response may begin, or end, during the upload.
type Call interface {
	// Response returns the next response head, nil if it has not come, or why it never will. After an
	// interim response it is called again. The head is valid until the next call of Response or Peek,
	// and at most until the running task returns.
	Response() (*httpparse.Response, *httpparse.Error)
	// Body's errors, io.EOF aside, are *httpparse.Error.
	msg.Body
	// ReadInto takes the next bytes of the body without a copy, if it can. When it returns 0, Peek is asked.
	ReadInto(p []byte) int
	// Upload keeps the request's body moving while the caller has no room for more of the response.
	Upload()
	// Source says who has answered, or else who was asked last.
	Source() Source
	// MoveTo gives the call to another task on the same loop.
	MoveTo(*netpoll.Task)
	// Close ends the call at any point. It is called once, and the call is not used afterwards.
	Close()
}

// A Hijacker is a Call that has been answered with 101.
type Hijacker interface {
	// Hijack gives the caller the connection, with any input that follows the head. The caller binds it and
	// closes it. It counts against its server until release, which is called once, on the loop. The call is
	// then closed as usual.
	Hijack() (conn *netpoll.Conn, release func())
}

// A Source is where a response comes from.
type Source struct {
	// Name is the upstream's or the pool's. Server is empty if none has been tried, or they have no names.
	Name, Server string
	ID           ServerID
	// SetCookie is the whole line that ties the client to this server, if one is due.
	SetCookie string
	// Verbatim says that the response is a stored page, whose coding and extent owe nothing to the request's fields.
	Verbatim bool
}

// A ServerID names a server of an upstream, also after a reload. 0 names none.
type ServerID uint32

// A Session is what origins keep for a client that has logged in on their connections, as NTLM and Negotiate
// do. No other client is given one of those. It is used only on the client's loop.
type Session struct {
	// Kept is set by the first origin that has something to keep.
	Kept interface{ Close() }
	// Closed says that the client has left, so that nothing more is kept.
	Closed bool
}

// Close gives up what is kept.
func (s *Session) Close() {
	if s.Closed = true; s.Kept != nil {
		s.Kept.Close()
	}
}

// Idempotent reports whether a request may be sent again after it may have reached a server (RFC 9110 9.2.2, RFC 10008).
func Idempotent(method []byte) bool {
	switch string(method) {
	case "GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE", "QUERY":
		return true
	}
	return false
}

// An origin that has nothing but pages to read fails with these. They are its answers, and no sign of trouble.
var (
	ErrNoPage   = &httpparse.Error{Status: 404, Reason: "the pool has no such page"}
	ErrReadOnly = &httpparse.Error{Status: 405, Reason: "a page from memcached can only be read"}
)
