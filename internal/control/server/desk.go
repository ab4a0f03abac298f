package server

import (
	"log/slog"
	"net/netip"

	"larder/internal/config"
	"larder/internal/config/certs"
	"larder/internal/flow"
	"larder/internal/front/h2"
	"larder/internal/front/http1"
	"larder/internal/front/relay"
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
	Serve(socket *netpoll.Conn, door *flow.Door, src, dst netip.AddrPort)
}

// An arrival is a connection on its way to a protocol, and what its preambles have found out.
type arrival struct {
	socket   *netpoll.Conn
	door     *flow.Door
	listener *config.Listener
	src, dst netip.AddrPort // not valid unless a PROXY header gives them
}

// A desk takes one loop's new connections through their listener's preambles to its protocol.
// It is used only on that loop.
type desk struct {
	loop    *netpoll.Loop
	limits  config.Server // the loop's own copy, which a reload overwrites
	lobby   *lobby
	http1   *http1.Server
	h2      *h2.Server
	tcp     *relay.Server
	holders []holder // in the order in which connections pass through them
}

func newDesk(loop *netpoll.Loop, worker *flow.Worker, room *waitingRoom, log *slog.Logger) *desk {
	d := &desk{loop: loop, tcp: relay.NewServer(loop, worker)}
	d.h2 = h2.NewServer(loop, worker, &d.limits)
	d.http1 = http1.NewServer(loop, worker, &d.limits, d.h2)
	d.lobby = &lobby{loop: loop, room: room, limits: &d.limits, next: d.serve, log: log, guests: map[*guest]struct{}{}}
	d.holders = []holder{d.lobby, d.http1, d.h2, d.tcp}
	return d
}

// accept is given each new connection, on the loop that it belongs to from now on.
func (d *desk) accept(socket *netpoll.Conn, door *flow.Door) {
	listener := door.Listener()
	a := arrival{socket: socket, door: door, listener: listener}
	var steps []preamble
	if listener.ProxyProtocol {
		steps = append(steps, d.checkSender, readProxyHeader)
	}
	if listener.TLS != nil {
		steps = append(steps, awaitHello, shakeHands)
	}
	if len(steps) > 0 {
		d.lobby.enter(a, steps...)
	} else {
		d.serve(a)
	}
}

func (d *desk) serve(a arrival) {
	var p protocol = d.http1
	if a.listener.TCP {
		p = d.tcp
	} else if state, _ := a.socket.TLSState(); state.NegotiatedProtocol == certs.HTTP2 {
		p = d.h2
	}
	p.Serve(a.socket, a.door, a.src, a.dst)
}

func (d *desk) drain() {
	for _, h := range d.holders {
		h.Drain()
	}
}

// review drains the connections whose door a reload has shut. Tunnels end only when their peers say so.
func (d *desk) review() {
	d.http1.Review()
	d.h2.Review()
}

func (d *desk) connections() (n int) {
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
