package server

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"larder/internal/flow"
	"larder/internal/msg/proxyproto"
)

var errUntrusted = errors.New("a PROXY header is taken only from server.trusted_proxies")

// checkSender is the preamble that keeps strangers from choosing their own address.
func (d *desk) checkSender(a *arrival) (bool, error) {
	sender, trusted := flow.Sender(a.socket).Addr(), d.limits.TrustedProxies
	if len(trusted) > 0 && !slices.ContainsFunc(trusted, func(n netip.Prefix) bool { return n.Contains(sender) }) {
		return false, errUntrusted
	}
	return true, nil
}

// readProxyHeader is the preamble that learns the client's addresses. The header is never
// optional: a client could then send one of its own through a proxy that sends none.
func readProxyHeader(a *arrival) (bool, error) {
	for {
		header, size, err := proxyproto.Parse(a.socket.Input())
		if err != nil {
			return false, err
		}
		if size > 0 {
			a.socket.Discard(size)
			a.src, a.dst = header.Src, header.Dst
			return true, nil
		}
		switch n, err := a.socket.Fill(); {
		case err != nil && len(a.socket.Input()) == 0:
			return false, errLeft
		case err != nil:
			return false, fmt.Errorf("reading the PROXY header: %w", err)
		case n == 0:
			return false, nil
		}
	}
}
