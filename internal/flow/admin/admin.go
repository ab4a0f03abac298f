// Package admin serves the requests to the manager, and those with the purge method.
package admin

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/netip"
	"net/url"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/flow/delivery"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
)

// maxBody bounds the body of a request to the manager.
const maxBody = 1 << 20

var errBody = &httpparse.Error{Status: 413, Reason: "a request to the manager may have a body of 1 MiB"}

// A Kind is what a request is to a server that has a manager.
type Kind uint8

// The kinds.
const (
	Ordinary Kind = iota
	Managing
	Purging
	Stray // it has come to the manager's own listener, and is not for the manager
)

// Classify is called only if there is a manager.
func Classify(r *request.Request) Kind {
	cfg := r.Routing.Config.Manager
	switch own := cfg.Listener == r.Listener; {
	case !own && string(r.Method) == cfg.PurgeMethod:
		return Purging
	case (own || cfg.Listener == nil) && below(r.Env.Path(), cfg):
		return Managing
	case own:
		return Stray
	}
	return Ordinary
}

func below(path []byte, cfg *config.Manager) bool {
	n := len(cfg.URI)
	return len(path) >= n && string(path[:n]) == cfg.URI && (len(path) == n || path[n] == '/' || cfg.URI == "/")
}

// Admit reports whether a request may use the manager or the purge method. If not, its refusal has begun.
func Admit(jobs *Jobs, r *request.Request, d *delivery.Delivery) bool {
	refusal := check(r)
	if refusal != nil {
		jobs.refuse(r, d, refusal)
	}
	return refusal == nil
}

// check counts whatever follows a PROXY header as forwarded, since even a loopback address in it may be
// a remote client's own words. If anybody may send the header, the sender must be allowed as well as
// the client that it names.
func check(r *request.Request) *httpparse.Error {
	manager := r.Routing.Manager
	if !r.Listener.ProxyProtocol {
		return manager.Check(&r.Request, r.Peer.Direct, r.Env.Src)
	}
	if len(r.Routing.Config.Server.TrustedProxies) == 0 {
		if refusal := manager.Check(&r.Request, netip.Addr{}, r.Peer.Direct); refusal != nil {
			return refusal
		}
	}
	return manager.Check(&r.Request, netip.Addr{}, r.Env.Src)
}

// Manage is the handler of a request to the manager. It reads the body, and then waits for a job.
type Manage struct{ jobHandler }

// NewManage takes a request that has been admitted.
func NewManage(jobs *Jobs, r *request.Request, d *delivery.Delivery) *Manage {
	return &Manage{jobHandler{jobs: jobs, request: r, delivery: d}}
}

// Step reports whether the response has begun.
func (m *Manage) Step() bool {
	if m.job != nil {
		return m.await()
	}
	r := m.request
	if r.Length > maxBody {
		return m.reply(errBody)
	}
	switch done, failure := r.Gather(maxBody); {
	case failure != nil:
		return m.reply(failure)
	case !done:
		return false
	case len(r.Gathered) > maxBody:
		return m.reply(errBody)
	}
	return m.start(managerJob(r))
}

func managerJob(from *request.Request) routing.Job {
	r := &http.Request{
		Method: string(from.Method), Host: string(from.Host), RequestURI: string(from.Target),
		URL:   &url.URL{Path: string(from.Env.Path()), RawQuery: string(from.Query)},
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: http.Header{}, RemoteAddr: netip.AddrPortFrom(from.Env.Src, 0).String(),
		Body: io.NopCloser(bytes.NewReader(bytes.Clone(from.Gathered))), ContentLength: int64(len(from.Gathered)),
	}
	for i := range from.Fields {
		if f := &from.Fields[i]; f.ID != httpparse.Host {
			r.Header.Add(string(f.Name), string(f.Value))
		}
	}
	manager := from.Routing.Manager
	return func(ctx context.Context, w http.ResponseWriter) { manager.ServeHTTP(w, r.WithContext(ctx)) }
}
