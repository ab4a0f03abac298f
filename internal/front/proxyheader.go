package front

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"larder/internal/front/inbound"
	"larder/internal/msg/proxyproto"
)

var errUntrusted = errors.New("a PROXY header is taken only from server.trusted_proxies")

// checkSender is the preamble that keeps strangers from choosing their own address.
func (d *Dispatcher) checkSender(a *arrival) (bool, error) {
	sender, trusted := inbound.Sender(a.Socket).Addr(), d.limits.TrustedProxies
	if len(trusted) > 0 && !slices.ContainsFunc(trusted, func(n netip.Prefix) bool { return n.Contains(sender) }) {
		return false, errUntrusted
	}
	return true, nil
}

// readProxyHeader is the preamble that learns the client's addresses. The header is never
// optional: a client could then send one of its own through a proxy that sends none.
func readProxyHeader(a *arrival) (bool, error) {
	for {
		header, size, err := proxyproto.Parse(a.Socket.Input())
		if err != nil {
			return false, err
		}
		if size > 0 {
			a.Socket.Discard(size)
			a.Src, a.Dst = header.Src, header.Dst
			return true, nil
		}
		switch n, err := a.Socket.Fill(); {
		case err != nil && len(a.Socket.Input()) == 0:
			return false, errLeft
		case err != nil:
			return false, fmt.Errorf("reading the PROXY header: %w", err)
		case n == 0:
			return false, nil
		}
	}
}
