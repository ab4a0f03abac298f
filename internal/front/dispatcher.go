// Package front takes client connections to the protocols, which are the packages below it.
package front

import (
	"log/slog"

	"larder/internal/base/budget"
	"larder/internal/config"
	"larder/internal/config/certs"
	"larder/internal/flow"
	"larder/internal/front/h2"
	"larder/internal/front/http1"
	"larder/internal/front/inbound"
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
	Serve(inbound.Arrival)
}

// An arrival has its listener's settings as they were when it came.
type arrival struct {
	inbound.Arrival
	settings *config.Listener
}

// A Dispatcher takes one loop's new connections through their listener's preambles to its protocol.
// It is used only on that loop.
type Dispatcher struct {
	limits    config.Server // the loop's own copy, which a reload overwrites
	admission *admission
	http1     *http1.Server
	h2        *h2.Server
	tcp       *relay.Server
	holders   []holder // in the order in which connections pass through them
}

// NewDispatcher returns that of a worker's loop. room bounds the connections that are in their preambles.
func NewDispatcher(worker *flow.Worker, room *budget.Budget, log *slog.Logger) *Dispatcher {
	loop, _ := worker.Loop()
	d := &Dispatcher{tcp: relay.NewServer(worker)}
	d.h2 = h2.NewServer(loop, worker, &d.limits)
	d.http1 = http1.NewServer(loop, worker, &d.limits, d.h2)
	d.admission = &admission{loop: loop, room: room, limits: &d.limits, next: d.serve, log: log, pending: map[*opening]struct{}{}}
	d.holders = []holder{d.admission, d.http1, d.h2, d.tcp}
	return d
}

// SetLimits applies to open connections too.
func (d *Dispatcher) SetLimits(limits config.Server) { d.limits = limits }

// Accept is given each new connection, on the loop that it belongs to from now on.
func (d *Dispatcher) Accept(socket *netpoll.Conn, by *inbound.Listener) {
	listener := by.Binding().Listener
	a := arrival{inbound.Arrival{Socket: socket, Listener: by}, listener}
	var steps []preamble
	if listener.ProxyProtocol {
		steps = append(steps, d.checkSender, readProxyHeader)
	}
	if listener.TLS != nil {
		steps = append(steps, awaitHello, shakeHands)
	}
	if len(steps) > 0 {
		d.admission.enter(a, steps...)
	} else {
		d.serve(a)
	}
}

func (d *Dispatcher) serve(a arrival) {
	var p protocol = d.http1
	if a.settings.TCP {
		p = d.tcp
	} else if state, _ := a.Socket.TLSState(); state.NegotiatedProtocol == certs.HTTP2 {
		p = d.h2
	}
	p.Serve(a.Arrival)
}

// Drain ends every connection as soon as that loses nothing.
func (d *Dispatcher) Drain() {
	for _, h := range d.holders {
		h.Drain()
	}
}

// Review drains the connections whose listener a reload has retired. Tunnels end only when their peers say so.
func (d *Dispatcher) Review() {
	d.http1.Review()
	d.h2.Review()
}

// Open returns the number of connections.
func (d *Dispatcher) Open() (n int) {
	for _, h := range d.holders {
		n += h.Open()
	}
	return n
}

// OpenHTTP leaves out those of TCP listeners.
func (d *Dispatcher) OpenHTTP() int { return d.Open() - d.tcp.Open() }

// Abort cuts every connection.
func (d *Dispatcher) Abort() {
	for _, h := range d.holders {
		h.Abort()
	}
}
