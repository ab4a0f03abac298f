package routing

import (
	"context"
	"net/http"
	"net/netip"

	"larder/httpparse"
)

// A Manager serves the management API, off the loops. Its other methods are called on a loop.
type Manager interface {
	http.Handler
	// Check is called for each request to the manager, and each with the purge method, before its
	// body is read. peer is the socket's address, and src the client's as a trusted proxy gives it;
	// if they differ, the request was forwarded. It returns nil to let the request in.
	Check(r *httpparse.Request, peer, src netip.Addr) *httpparse.Error
	// RemoveToken is called for each other request that has Authorization.
	RemoveToken(r *httpparse.Request)
	// SpreadPurge returns the job that has every node of the cluster carry out a request with the purge method.
	SpreadPurge(r *httpparse.Request, src netip.Addr, soft bool) Job
}

// A Job makes a response on a goroutine, where it may block. It refers to nothing of a request on a
// loop, as it runs to its end even if the client leaves: half a purge helps nobody.
type Job func(context.Context, http.ResponseWriter)
