package server

import (
	"log/slog"
	"net/netip"

	"larder/internal/config"
	"larder/internal/http1"
	"larder/internal/proxy"
	"larder/internal/relay"
	"larder/netpoll"
)

// A holder has charge of some of a loop's client connections. Each has exactly one at a time.
type holder interface {
	// Drain ends the connections as soon as that loses nothing.
	Drain()
	// Open returns their number.
	Open() int
	// Abort cuts them.
	Abort()
}

// A protocol is the last holder of a connection.
type protocol interface {
	holder
	// Serve takes over a connection, and the input that waits in it.
	Serve(socket *netpoll.Conn, listener int, src, dst netip.AddrPort)
}

// An arrival is a connection on its way to a protocol, and what its preambles have found out.
type arrival struct {
	socket   *netpoll.Conn
	listener *config.Listener
	src, dst netip.AddrPort // not valid unless a PROXY header gives them
}

// A desk takes one loop's new connections through their listener's preambles to its protocol.
// It is used only on that loop.
type desk struct {
	limits     *config.Server
	lobby      *lobby
	http1, tcp protocol
	holders    []holder // in the order in which connections pass through them
}

func newDesk(loop *netpoll.Loop, worker *proxy.Worker, cfg *config.Config, room *waitingRoom, log *slog.Logger) *desk {
	d := &desk{
		limits: &cfg.Server,
		http1:  http1.NewServer(loop, worker, &cfg.Server),
		tcp:    relay.NewServer(loop, worker, cfg.Listeners),
	}
	d.lobby = &lobby{loop: loop, room: room, timeout: cfg.Server.HeaderTimeout, next: d.serve, log: log, guests: map[*guest]struct{}{}}
	d.holders = []holder{d.lobby, d.http1, d.tcp}
	return d
}

func (d *desk) accept(socket *netpoll.Conn, listener *config.Listener) {
	a := arrival{socket: socket, listener: listener}
	if listener.ProxyProtocol {
		d.lobby.enter(a, d.checkSender, readProxyHeader)
	} else {
		d.serve(a)
	}
}

func (d *desk) serve(a arrival) {
	p := d.http1
	if a.listener.TCP {
		p = d.tcp
	}
	p.Serve(a.socket, a.listener.Index, a.src, a.dst)
}

func (d *desk) drain() {
	for _, h := range d.holders {
		h.Drain()
	}
}

func (d *desk) open() (n int) {
	for _, h := range d.holders {
		n += h.Open()
	}
	return n
}

func (d *desk) abort() {
	for _, h := range d.holders {
		h.Abort()
	}
}
