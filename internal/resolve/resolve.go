// Package resolve keeps the socket addresses of a server up to date in the background, so that an
// event loop never waits for a name.
package resolve

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"larder/internal/config"
)

const (
	// A name is looked up again at these intervals: the first once it has an address.
	refresh = 10 * time.Second
	retry   = time.Second
	timeout = 5 * time.Second
)

// A Name is where one server can be reached. It is safe for concurrent use.
type Name struct {
	addresses atomic.Pointer[[]net.Addr]
}

// Follow looks address up, and keeps doing so until ctx ends. A failed lookup goes to complain, and
// leaves the addresses as they were.
func (n *Name) Follow(ctx context.Context, address config.Address, complain func(error)) {
	if address.Network == "unix" {
		n.addresses.Store(&[]net.Addr{&net.UnixAddr{Net: "unix", Name: address.Addr}})
	} else if literal, err := netip.ParseAddrPort(address.Addr); err == nil {
		n.addresses.Store(&[]net.Addr{net.TCPAddrFromAddrPort(literal)})
	} else {
		n.lookUp(ctx, address.Addr, complain)
		go n.keepUp(ctx, address.Addr, complain)
	}
}

func (n *Name) keepUp(ctx context.Context, hostPort string, complain func(error)) {
	for {
		pause := refresh
		if n.Addresses() == nil {
			pause = retry
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
			n.lookUp(ctx, hostPort, complain)
		}
	}
}

func (n *Name) lookUp(ctx context.Context, hostPort string, complain func(error)) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	host, service, _ := net.SplitHostPort(hostPort)
	port, _ := net.LookupPort("tcp", service) // the configuration has checked both
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil || len(ips) == 0 {
		complain(err)
		return
	}
	var addresses []net.Addr
	for _, ip := range ips {
		addresses = append(addresses, net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip.Unmap(), uint16(port))))
	}
	n.addresses.Store(&addresses)
}

// Addresses returns a list that is never empty and never changes, or nil until the name has been resolved.
func (n *Name) Addresses() *[]net.Addr { return n.addresses.Load() }

// Prefer puts an address of list that has just answered first, so that a dead one before it is not tried every time.
func (n *Name) Prefer(list *[]net.Addr, i int) {
	if i > 0 {
		rotated := slices.Concat((*list)[i:], (*list)[:i])
		n.addresses.CompareAndSwap(list, &rotated)
	}
}
