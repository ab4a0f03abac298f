package server

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"syscall"

	"larder/internal/config"
	"larder/internal/control/setup"
	"larder/internal/front/inbound"
	"larder/netpoll"
)

// A port is a listening socket. It lasts for as long as the configuration binds its address, whatever else changes.
type port struct {
	*netpoll.Listener
	listener atomic.Pointer[inbound.Listener] // nil until it accepts
	borrowed bool                             // the process that this one is to replace may yet go on with it
}

// openPorts returns a port for each listener of cfg: the present one, if there is one.
func (s *server) openPorts(cfg *config.Config) (ports []*port, err error) {
	for i, was := range cfg.Forerunners(s.config) {
		if was != nil {
			ports = append(ports, s.ports[was.Index])
			continue
		}
		bind := cfg.Listeners[i].Bind
		ln, err := listen(bind)
		if err != nil {
			closePorts(ports, s.ports)
			return nil, s.explainBind(err, bind)
		}
		ports = append(ports, &port{Listener: ln})
	}
	return ports, nil
}

func listen(bind config.Address) (*netpoll.Listener, error) {
	if bind.Network == "unix" {
		return netpoll.Listen(&net.UnixAddr{Net: "unix", Name: bind.Addr})
	}
	addr, err := net.ResolveTCPAddr("tcp", bind.Addr)
	if err != nil {
		return nil, fmt.Errorf("listen on %s: %w", bind, err)
	}
	return netpoll.Listen(addr)
}

// explainBind covers a bind that is in the way of one of our own, as ":80" is of "127.0.0.1:80".
func (s *server) explainBind(err error, bind config.Address) error {
	_, number, _ := net.SplitHostPort(bind.Addr)
	for _, p := range s.ports {
		if _, own, _ := net.SplitHostPort(p.Addr().String()); errors.Is(err, syscall.EADDRINUSE) && own != "" && own == number {
			return fmt.Errorf("%w; changing listener.bind from %s to an address that overlaps it needs a restart", err, p.address())
		}
	}
	return err
}

func closePorts(ports, except []*port) {
	for _, p := range ports {
		switch {
		case slices.Contains(except, p):
		case p.borrowed:
			p.Release()
		default:
			p.Close()
		}
	}
}

// switchPorts has new connections come in by the listeners of setup.
func (s *server) switchPorts(setup *setup.Setup, ports []*port) {
	var fresh []*port
	for i, p := range ports {
		if p.listener.Swap(setup.Listener(i)) == nil {
			p.Serve(s.loops, func(c *netpoll.Conn) { s.dispatchers[c.Loop()].Accept(c, p.listener.Load()) })
			fresh = append(fresh, p)
		}
	}
	closePorts(s.ports, ports)
	s.ports = ports
	for _, p := range fresh {
		s.log.Info("listening", "address", p.address())
	}
}

func (p *port) address() string {
	return config.Address{Network: p.Addr().Network(), Addr: p.Addr().String()}.String()
}

func (s *server) addresses() (addresses []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.ports {
		addresses = append(addresses, p.address())
	}
	return addresses
}
