package server

import (
	"net/http"
	"net/netip"
	"sync/atomic"

	"larder/httpparse"
	"larder/internal/control/manager"
)

var errReplaced = &httpparse.Error{Status: http.StatusServiceUnavailable, Reason: "this process has been replaced; ask again on a new connection"}

// A managerGuard is a manager that takes no request once the process has yielded: its successor would not learn of the change.
type managerGuard struct {
	*manager.Manager
	yielded *atomic.Bool
}

// Check implements routing.Manager.
func (g managerGuard) Check(r *httpparse.Request, peer, src netip.Addr) *httpparse.Error {
	if refusal := g.Manager.Check(r, peer, src); refusal != nil || !g.yielded.Load() {
		return refusal
	}
	return errReplaced
}

// ServeHTTP looks again, since the request's body may have been slow to come.
func (g managerGuard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if g.yielded.Load() {
		http.Error(w, errReplaced.Reason, errReplaced.Status)
		return
	}
	g.Manager.ServeHTTP(w, r)
}
