package flow

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/netip"
	"net/url"

	"larder/httpparse"
	"larder/internal/config"
)

// maxManagerBody bounds the body of a request to the manager.
const maxManagerBody = 1 << 20

var challenge = []byte("WWW-Authenticate: Basic realm=\"larder\", charset=\"UTF-8\"\r\nWWW-Authenticate: Bearer realm=\"larder\"\r\n")

// A Manager serves the management API, off the loops.
type Manager interface {
	http.Handler
	Spreader
	// Check is called on a loop for each request to the manager, and each with the purge method,
	// before its body is read. peer is the socket's address, and src the client's as a trusted proxy
	// gives it; if they differ, the request was forwarded. It returns nil to let the request in.
	Check(r *httpparse.Request, peer, src netip.Addr) *httpparse.Error
	// RemoveToken is called on a loop for each other request that has Authorization.
	RemoveToken(r *httpparse.Request)
}

// SetManager turns the configuration's manager on. It is called before the setup is in force.
func (s *Setup) SetManager(m Manager) { s.manager = m }

// intercept takes the requests that are for the manager, or purge a URL.
func (x *Exchange) intercept() (next step, taken bool) {
	cfg := x.routing.config.Manager
	own := cfg.Listener == x.listener
	purge := string(x.request.Method) == cfg.PurgeMethod && !own
	if !purge && (!own && cfg.Listener != nil || !below(x.env.Path(), cfg)) {
		if own {
			return x.reply(errNoRoute), true
		}
		return waiting, false
	}
	switch refusal := x.checkManagerAccess(); {
	case refusal != nil && refusal.Status == http.StatusUnauthorized:
		return x.replyWith(refusal, challenge), true
	case refusal != nil:
		return x.reply(refusal), true
	case purge:
		return purging, true
	case x.request.Length > maxManagerBody:
		return x.reply(errManagerBody), true
	}
	x.retain()
	x.inviteBody()
	x.gatherFor = managing
	return gathering, true
}

// checkManagerAccess counts whatever follows a PROXY header as forwarded, since even a loopback
// address in it may be a remote client's own words. If anybody may send the header, the sender
// must be allowed as well as the client that it names.
func (x *Exchange) checkManagerAccess() *httpparse.Error {
	s := x.routing.Setup
	if !x.listener.ProxyProtocol {
		return s.manager.Check(&x.request, x.peer.direct, x.env.Src)
	}
	if len(s.config.Server.TrustedProxies) == 0 {
		if refusal := s.manager.Check(&x.request, netip.Addr{}, x.peer.direct); refusal != nil {
			return refusal
		}
	}
	return s.manager.Check(&x.request, netip.Addr{}, x.env.Src)
}

func below(path []byte, cfg *config.Manager) bool {
	n := len(cfg.URI)
	return len(path) >= n && string(path[:n]) == cfg.URI && (len(path) == n || path[n] == '/' || cfg.URI == "/")
}

// manage hands the request, which has been read whole, to the manager.
func (x *Exchange) manage() step {
	if len(x.gathered) > maxManagerBody {
		return x.reply(errManagerBody)
	}
	from := &x.request
	r := &http.Request{
		Method: string(from.Method), Host: string(from.Host), RequestURI: string(from.Target),
		URL:   &url.URL{Path: string(x.env.Path()), RawQuery: string(from.Query)},
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: http.Header{}, RemoteAddr: netip.AddrPortFrom(x.env.Src, 0).String(),
		Body: io.NopCloser(bytes.NewReader(bytes.Clone(x.gathered))), ContentLength: int64(len(x.gathered)),
	}
	for i := range from.Fields {
		if f := &from.Fields[i]; f.ID != httpparse.Host {
			r.Header.Add(string(f.Name), string(f.Value))
		}
	}
	manager := x.routing.manager
	return x.offload(func(ctx context.Context, w http.ResponseWriter) { manager.ServeHTTP(w, r.WithContext(ctx)) })
}
