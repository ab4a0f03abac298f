package server

import (
	"net/http"
	"net/netip"
	"sync/atomic"

	"larder/httpparse"
	"larder/internal/control/manager"
)

var errReplaced = &httpparse.Error{Status: http.StatusServiceUnavailable, Reason: "this process has been replaced; ask again on a new connection"}

// A clerk is a manager that takes no request once the process has yielded: its successor would not learn of the change.
type clerk struct {
	*manager.Manager
	yielded *atomic.Bool
}

// Check implements proxy.Manager.
func (c clerk) Check(r *httpparse.Request, peer, src netip.Addr) *httpparse.Error {
	if refusal := c.Manager.Check(r, peer, src); refusal != nil || !c.yielded.Load() {
		return refusal
	}
	return errReplaced
}

// ServeHTTP looks again, since the request's body may have been slow to come.
func (c clerk) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if c.yielded.Load() {
		http.Error(w, errReplaced.Reason, errReplaced.Status)
		return
	}
	c.Manager.ServeHTTP(w, r)
}
