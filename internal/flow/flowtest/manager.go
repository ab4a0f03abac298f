package flowtest

import (
	"context"
	"net/http"
	"net/netip"

	"larder/httpparse"
	"larder/internal/flow/routing"
)

// A Manager is a routing.Manager whose fields a test sets before its first request.
type Manager struct {
	http.HandlerFunc
	// Token, if set, is the value of Authorization that lets a request in.
	Token string
}

var errNoToken = &httpparse.Error{Status: 401, Reason: "the token is wrong"}

// Check implements routing.Manager.
func (m *Manager) Check(r *httpparse.Request, _, _ netip.Addr) *httpparse.Error {
	if m.Token != "" && string(r.Get(httpparse.Authorization)) != m.Token {
		return errNoToken
	}
	return nil
}

// RemoveToken implements routing.Manager.
func (m *Manager) RemoveToken(r *httpparse.Request) {
	r.DeleteFunc(func(f *httpparse.Field) bool { return f.ID == httpparse.Authorization && string(f.Value) == m.Token })
}

// SpreadPurge implements routing.Manager, with a job that answers 202.
func (*Manager) SpreadPurge(*httpparse.Request, netip.Addr, bool) routing.Job {
	return func(_ context.Context, w http.ResponseWriter) { w.WriteHeader(http.StatusAccepted) }
}
