package request

import (
	"bytes"
	"net/netip"
	"slices"

	"larder/httpparse"
	"larder/internal/origin"
	"larder/internal/rules/acl"
	"larder/netpoll"
)

// LocalAddress stands for a client on a Unix socket, and for none at all.
var LocalAddress = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// A Peer is the other end of a client connection.
type Peer struct {
	Address netip.Addr // the client's
	Port    uint16
	Direct  netip.Addr     // the socket's, which is another's after a PROXY header
	Local   netip.AddrPort // once something has asked
	Link    acl.Link
	Socket  *netpoll.Conn
	Session *origin.Session // nil until the client logs in on a connection
	Streams *Streams        // nil unless it speaks HTTP/2
}

// UseHTTP2 says that the peer speaks that.
func (p *Peer) UseHTTP2() { p.Link.HTTP2, p.Streams = true, new(Streams) }

// Addresses returns the client's address, and the one that it connected to.
func (p *Peer) Addresses() (src, dst netip.AddrPort) {
	if !p.Local.IsValid() && p.Socket != nil {
		p.Local = p.Socket.LocalAddr()
	}
	return netip.AddrPortFrom(p.Address, p.Port), p.Local
}

// Addresses returns the client's address and, if the upstream is told it, the one that the client connected to.
func (r *Request) Addresses() (src, dst netip.AddrPort) {
	if up := r.Route.Config.Upstream; up != nil && up.SendProxy != 0 {
		_, dst = r.Peer.Addresses()
	}
	if r.Env.Src != r.Peer.Address {
		return netip.AddrPortFrom(r.Env.Src, 0), dst
	}
	return netip.AddrPortFrom(r.Env.Src, r.Peer.Port), dst
}

// connectionSchemes authenticate a connection and not a request (RFC 4559 6): what follows on it is answered as for that user.
var connectionSchemes = []string{"ntlm", "negotiate", "nego2", "kerberos"}

func logsIn(f httpparse.Field) bool {
	if f.ID != httpparse.Authorization {
		return false
	}
	scheme := f.Value
	if end := bytes.IndexAny(scheme, " \t"); end >= 0 {
		scheme = scheme[:end]
	}
	return slices.ContainsFunc(connectionSchemes, func(s string) bool { return httpparse.EqualFold(scheme, s) })
}

// LoggedIn reports whether this request or an earlier one of the client's connection logs in on an origin's connection.
func (r *Request) LoggedIn() bool {
	if r.Has(httpparse.Authorization) && r.Peer.Session == nil && slices.ContainsFunc(r.Fields, logsIn) {
		r.Peer.Session = new(origin.Session)
	}
	return r.Peer.Session != nil
}
