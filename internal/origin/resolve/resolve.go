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
	// retry is the longest pause between two lookups of a name that has no address yet.
	retry   = time.Second
	timeout = 5 * time.Second
)

// A Resolver says how names are looked up, and how often.
type Resolver struct {
	LookUp func(ctx context.Context, network, host string) ([]netip.Addr, error)
	Every  time.Duration
}

// System asks the machine's resolver every ten seconds.
var System = Resolver{net.DefaultResolver.LookupNetIP, 10 * time.Second}

// A Watcher is told what lookups bring.
type Watcher struct {
	// Paused, if not nil, reports that the name need not be looked up for now.
	Paused func() bool
	// Failed is told of a failed lookup, which leaves the addresses as they were.
	Failed func(error)
	// Changed, if not nil, is called once there are other addresses; moved, if there were some before.
	Changed func(addresses []net.Addr, moved bool)
}

// A Name is where one server can be reached. It is safe for concurrent use.
type Name struct {
	addresses atomic.Pointer[[]net.Addr]
}

// Follow looks address up, and keeps doing so until ctx ends.
func (n *Name) Follow(ctx context.Context, address config.Address, r Resolver, w Watcher) {
	if address.Network == "unix" {
		n.addresses.Store(&[]net.Addr{&net.UnixAddr{Net: "unix", Name: address.Addr}})
	} else if literal, err := netip.ParseAddrPort(address.Addr); err == nil {
		n.addresses.Store(&[]net.Addr{net.TCPAddrFromAddrPort(literal)})
	} else {
		n.lookUp(ctx, address.Addr, r, w)
		go n.keepUp(ctx, address.Addr, r, w)
	}
}

func (n *Name) keepUp(ctx context.Context, hostPort string, r Resolver, w Watcher) {
	for {
		pause := r.Every
		if n.Addresses() == nil {
			pause = min(pause, retry)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
			n.lookUp(ctx, hostPort, r, w)
		}
	}
}

// lookUp keeps the order of the addresses if it brings nothing new.
func (n *Name) lookUp(ctx context.Context, hostPort string, r Resolver, w Watcher) {
	if w.Paused != nil && w.Paused() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	host, service, _ := net.SplitHostPort(hostPort)
	port, _ := net.LookupPort("tcp", service) // the configuration has checked both
	ips, err := r.LookUp(ctx, "ip", host)
	if err != nil || len(ips) == 0 {
		w.Failed(err)
		return
	}
	var addresses []net.Addr
	for _, ip := range ips {
		addresses = append(addresses, net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip.Unmap(), uint16(port))))
	}
	old := n.Addresses()
	if old != nil && hasAll(*old, addresses) && hasAll(addresses, *old) {
		return
	}
	if n.addresses.Store(&addresses); w.Changed != nil {
		w.Changed(addresses, old != nil)
	}
}

// Has reports whether an address is in a list.
func Has(list []net.Addr, a net.Addr) bool {
	return slices.ContainsFunc(list, func(b net.Addr) bool { return a == b || a.String() == b.String() })
}

func hasAll(list, wanted []net.Addr) bool {
	return !slices.ContainsFunc(wanted, func(a net.Addr) bool { return !Has(list, a) })
}

// Addresses returns a list that is never empty and never changes, or nil until the name has been resolved.
func (n *Name) Addresses() *[]net.Addr { return n.addresses.Load() }

// Inherit takes the addresses of an earlier Name for the same server, unless there are newer ones.
func (n *Name) Inherit(old *Name) { n.addresses.CompareAndSwap(nil, old.Addresses()) }

// Prefer puts an address of list that has just answered first, so that a dead one before it is not tried every time.
func (n *Name) Prefer(list *[]net.Addr, i int) {
	if i > 0 {
		rotated := slices.Concat((*list)[i:], (*list)[:i])
		n.addresses.CompareAndSwap(list, &rotated)
	}
}
