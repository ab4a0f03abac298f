package flow

import (
	"net/netip"

	"larder/internal/config"
	"larder/internal/origin"
	"larder/internal/origin/pool"
	"larder/internal/rules/acl"
	"larder/internal/rules/meter"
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
	session  *origin.Session // nil until the client logs in on a connection
}

// Addresses returns the client's address, and the one that it connected to.
func (p *Peer) Addresses() (src, dst netip.AddrPort) {
	if !p.local.IsValid() && p.socket != nil {
		p.local = p.socket.LocalAddr()
	}
	return netip.AddrPortFrom(p.address, p.port), p.local
}

// unwelcome reports whether a reload has shut the door that the peer came in by.
func (p *Peer) unwelcome() bool { return p.door != nil && p.door.shut.Load() }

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
	*peer = Peer{socket: c, local: dst, door: door, admitted: true}
	peer.identify(c, src)
	door.conns.Add(1)
	if routing.needs&acl.NeedsListenerRate != 0 {
		door.rate.Add(w.loop.UnixMilli())
	}
	if routing.needs&acl.NeedsSource != 0 {
		peer.ticket = routing.sources.Open(peer.address, w.loop.UnixMilli())
	}
	return true
}

// TurnAway fills in the address of a peer that has not been admitted, for the log. src is as for Admit.
func (p *Peer) TurnAway(c *netpoll.Conn, src netip.AddrPort) { p.identify(c, src) }

func (p *Peer) identify(c *netpoll.Conn, src netip.AddrPort) {
	direct := Sender(c)
	if !src.IsValid() {
		src = direct
	}
	p.address, p.port, p.direct = src.Addr().Unmap(), src.Port(), direct.Addr()
}

// Sender returns the address at the other end of a socket. A Unix socket counts as loopback.
func Sender(c *netpoll.Conn) netip.AddrPort {
	if address := c.RemoteAddr(); address.IsValid() {
		return address
	}
	return netip.AddrPortFrom(localPeer, 0)
}

// Target returns where an admitted peer of a TCP listener is relayed to.
func (w *Worker) Target(peer *Peer) (*config.Upstream, *pool.Pool) {
	way := peer.door.way.Load()
	target := way.listener.Upstream
	return target, way.routing.upstreams[target.Index].pools[w.index]
}

// Dismiss counts the end of a peer's connection.
func (w *Worker) Dismiss(peer *Peer) {
	if peer.admitted {
		peer.admitted = false
		peer.ticket.Close()
		if peer.session != nil {
			peer.session.Close()
		}
		peer.door.conns.Add(-1)
		w.proxy.conns.Add(-1)
	}
}
