package upstream

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	// Names are looked up again at these intervals: the first once they have an address.
	resolveEvery   = 10 * time.Second
	resolveRetry   = time.Second
	resolveTimeout = 5 * time.Second
)

type resolver struct {
	lookUp func(ctx context.Context, network, host string) ([]netip.Addr, error)
	every  time.Duration
}

// locate gives a server its first addresses. A name is then looked up again and again, unless its server is down.
func (g *Group) locate(ctx context.Context, s *server, r resolver) {
	if s.Address.Network == "unix" {
		s.addresses.Store(&[]net.Addr{&net.UnixAddr{Net: "unix", Name: s.Address.Addr}})
		return
	}
	if literal, err := netip.ParseAddrPort(s.Address.Addr); err == nil {
		s.addresses.Store(&[]net.Addr{net.TCPAddrFromAddrPort(literal)})
		return
	}
	g.resolve(ctx, s, r)
	go func() {
		for {
			pause := r.every
			if s.addresses.Load() == nil {
				pause = min(pause, resolveRetry)
			}
			select {
			case <-ctx.Done():
				return
			case <-time.After(pause):
				g.resolve(ctx, s, r)
			}
		}
	}()
}

// resolve keeps the old addresses if the lookup fails, and their order if it brings nothing new.
func (g *Group) resolve(ctx context.Context, s *server, r resolver) {
	if s.state() == Down {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	host, service, _ := net.SplitHostPort(s.Address.Addr)
	port, _ := net.LookupPort("tcp", service) // the configuration has checked both
	ips, err := r.lookUp(ctx, "ip", host)
	if err != nil || len(ips) == 0 {
		g.complain(s, time.Now().UnixMilli(), err)
		return
	}
	var addresses []net.Addr
	for _, ip := range ips {
		addresses = append(addresses, net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip.Unmap(), uint16(port))))
	}
	if old := s.addresses.Load(); old != nil {
		if hasAll(*old, addresses) && hasAll(addresses, *old) {
			return
		}
		g.log.Info("origin server has moved", "server", s.Name, "addresses", ips)
	}
	s.addresses.Store(&addresses)
	g.changed()
}

func hasAddress(list []net.Addr, a net.Addr) bool {
	return slices.ContainsFunc(list, func(b net.Addr) bool { return a == b || a.String() == b.String() })
}

func hasAll(list, wanted []net.Addr) bool {
	return !slices.ContainsFunc(wanted, func(a net.Addr) bool { return !hasAddress(list, a) })
}

// prefer puts an address that has just answered first, so that a dead one before it is not tried every time.
func (s *server) prefer(list *[]net.Addr, i int) {
	if i > 0 {
		rotated := slices.Concat((*list)[i:], (*list)[:i])
		s.addresses.CompareAndSwap(list, &rotated)
	}
}
