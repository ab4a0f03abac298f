package proxy

import (
	"net/netip"
	"slices"

	"larder/httpparse"
	"larder/internal/acl"
	"larder/internal/config"
	"larder/internal/meter"
	"larder/internal/upstream"
	"larder/netpoll"
)

// localPeer stands for a client on a Unix socket.
var localPeer = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// A Peer is the other end of a client connection.
type Peer struct {
	address  netip.Addr // the client's
	port     uint16
	direct   netip.Addr // the socket's, which is another's after a PROXY header
	socket   *netpoll.Conn
	local    netip.AddrPort // once something has asked
	link     acl.Link
	door     *Door
	admitted bool
	ticket   meter.Ticket
}

// Addresses returns the client's address, and the one that it connected to.
func (p *Peer) Addresses() (src, dst netip.AddrPort) {
	if !p.local.IsValid() && p.socket != nil {
		p.local = p.socket.LocalAddr()
	}
	return netip.AddrPortFrom(p.address, p.port), p.local
}

// Unwelcome reports whether a reload has shut the door that the peer came in by.
func (p *Peer) Unwelcome() bool { return p.door != nil && p.door.shut.Load() }

// SetMajor says which major version of HTTP an admitted peer speaks.
func (p *Peer) SetMajor(major int) { p.link.HTTP2 = major == 2 }

// SetTLS says that an admitted peer's connection is encrypted.
func (p *Peer) SetTLS(state *acl.TLS) { p.link.TLS = state }

// Admit fills in the peer of a new connection, and reports whether there is room for it. src and
// dst are what a PROXY header has said, if they are valid.
func (w *Worker) Admit(peer *Peer, c *netpoll.Conn, door *Door, src, dst netip.AddrPort) bool {
	p, routing := w.proxy, door.way.Load().routing
	if p.conns.Add(1) > routing.maxConns {
		p.conns.Add(-1)
		return false
	}
	direct := c.RemoteAddr()
	if !direct.IsValid() {
		direct = netip.AddrPortFrom(localPeer, 0)
	}
	if !src.IsValid() {
		src = direct
	}
	*peer = Peer{
		address: src.Addr().Unmap(), port: src.Port(), direct: direct.Addr(),
		socket: c, local: dst, door: door, admitted: true,
	}
	door.conns.Add(1)
	if routing.needs&acl.NeedsListenerRate != 0 {
		door.rate.Add(w.loop.UnixMilli())
	}
	if routing.needs&acl.NeedsSource != 0 {
		peer.ticket = routing.sources.Open(peer.address, w.loop.UnixMilli())
	}
	return true
}

// Target returns where an admitted peer of a TCP listener is relayed to.
func (w *Worker) Target(peer *Peer) (*config.Upstream, *upstream.Pool) {
	way := peer.door.way.Load()
	target := way.listener.Upstream
	return target, way.routing.upstreams[target.Index].pools[w.index]
}

// Dismiss counts the end of a peer's connection.
func (w *Worker) Dismiss(peer *Peer) {
	if peer.admitted {
		peer.admitted = false
		peer.ticket.Close()
		peer.door.conns.Add(-1)
		w.proxy.conns.Add(-1)
	}
}

// meter collects what conditions on the client's address need.
func (x *Exchange) meter() {
	if x.routing.needs&acl.NeedsDst != 0 {
		_, x.env.Dst = x.peer.Addresses()
	}
	if x.routing.needs&acl.NeedsSource != 0 {
		x.routing.sources.AddRequest(x.env.Src, x.now())
	}
}

func (s *Setup) trusts(address netip.Addr) bool {
	return slices.ContainsFunc(s.config.Server.TrustedProxies, func(n netip.Prefix) bool { return n.Contains(address) })
}

// withholdClaims keeps what only a trusted proxy may say from the origin, and so from keys and
// variants, which go by what the origin sees. Conditions can still read it.
func (x *Exchange) withholdClaims() {
	for i := range x.request.Fields {
		if f := &x.request.Fields[i]; f.ID == httpparse.Forwarded || isForwardingClaim(f.Name) {
			x.request.Withhold(f)
		}
	}
}

// isForwardingClaim also catches the spelling with underscores, which CGI and its heirs read as the same field.
func isForwardingClaim(name []byte) bool {
	const prefix = "x-forwarded-"
	return len(name) > len(prefix) && name[0]|0x20 == 'x' && httpparse.EqualFold(name[2:11], "forwarded") &&
		(name[1] == '-' || name[1] == '_') && (name[11] == '-' || name[11] == '_')
}

// believeProxy takes the client's address and scheme from a trusted proxy. Each hop appends the
// address that it saw, so the client is the last one that is not trusted: all before it are its own claims.
func (x *Exchange) believeProxy() {
	var client, first netip.Addr
	for i := range x.request.Fields {
		f := &x.request.Fields[i]
		if f.ID != httpparse.XForwardedFor {
			continue
		}
		for hop, rest := httpparse.NextElement(f.Value); hop != nil; hop, rest = httpparse.NextElement(rest) {
			switch address := parseHop(hop); {
			case !address.IsValid():
				client, first = netip.Addr{}, netip.Addr{}
			case !x.routing.trusts(address):
				client = address
			case !first.IsValid():
				first = address
			}
		}
	}
	if client.IsValid() {
		x.env.Src = client
	} else if first.IsValid() {
		x.env.Src = first
	}
	if scheme, _ := httpparse.NextElement(x.request.Get(httpparse.XForwardedProto)); scheme != nil {
		x.env.HTTPS = httpparse.EqualFold(scheme, "https")
	}
}

func (x *Exchange) scheme() string {
	if x.env.HTTPS {
		return "https"
	}
	return "http"
}
