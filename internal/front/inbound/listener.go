// Package inbound has what the protocols towards clients share: listeners as connections know them,
// the admission and the roster of connections, and the timing of waits for a client.
package inbound

import (
	"net/netip"
	"sync/atomic"

	"larder/httpparse"
	"larder/internal/base/budget"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
	"larder/internal/origin/pool"
	"larder/internal/rules/acl"
	"larder/internal/rules/meter"
	"larder/netpoll"
)

// ErrTooManyConnections is why Admit has reported false.
var ErrTooManyConnections = &httpparse.Error{Status: 503, Reason: "too many connections are open"}

// A Listener lasts through every reload that would still let its connections in. After any other it is
// retired: it keeps the last binding that it had, and its connections drain.
type Listener struct {
	Load    routing.ListenerLoad
	binding atomic.Pointer[Binding]
	retired atomic.Bool
}

// A Binding is where a listener leads at present.
type Binding struct {
	routing.Binding
	Conns *budget.Budget // of all listeners
	Pools []*pool.Pool   // of a TCP listener's upstream, by loop
}

// Bind is called before the listener's first connection, and for each change.
func (l *Listener) Bind(b *Binding) { l.binding.Store(b) }

// Binding is read once for each request, which keeps what it finds.
func (l *Listener) Binding() *Binding { return l.binding.Load() }

// Retire tells the listener's connections to leave, once their rosters are reviewed.
func (l *Listener) Retire() { l.retired.Store(true) }

// An Arrival is a connection on its way to a protocol.
type Arrival struct {
	Socket   *netpoll.Conn
	Listener *Listener
	// Src and Dst are what a PROXY header has said, if they are valid.
	Src, Dst netip.AddrPort
}

// A Peer is the other end of a client connection, and what that counts against.
type Peer struct {
	request.Peer
	listener *Listener // nil unless it is admitted
	ticket   meter.Ticket
}

// Admit fills in the peer of a new connection, and reports whether there is room for it.
func (p *Peer) Admit(a *Arrival) bool {
	direct, src := Sender(a.Socket), a.Src
	if !src.IsValid() {
		src = direct
	}
	p.Peer = request.Peer{Address: src.Addr().Unmap(), Port: src.Port(), Direct: direct.Addr(), Local: a.Dst, Socket: a.Socket}
	b, now := a.Listener.Binding(), a.Socket.Loop().UnixMilli()
	if !b.Conns.Take(1) {
		return false
	}
	p.listener = a.Listener
	p.listener.Load.Conns.Add(1)
	if b.Routing.Needs&acl.NeedsListenerRate != 0 {
		p.listener.Load.Rate.Add(now)
	}
	if b.Routing.Needs&acl.NeedsSource != 0 {
		p.ticket = b.Routing.Sources.Open(p.Address, now)
	}
	return true
}

// Binding returns where an admitted peer's next request goes.
func (p *Peer) Binding() *Binding { return p.listener.Binding() }

func (p *Peer) dismiss() {
	l := p.listener
	if l == nil {
		return
	}
	p.listener = nil
	p.ticket.Close()
	l.Load.Conns.Add(-1)
	if l.Binding().Conns.Give(1); p.Session != nil {
		p.Session.Close()
	}
}

// Sender returns the address at the other end of a socket. A Unix socket counts as loopback.
func Sender(c *netpoll.Conn) netip.AddrPort {
	if address := c.RemoteAddr(); address.IsValid() {
		return address
	}
	return netip.AddrPortFrom(request.LocalAddress, 0)
}
