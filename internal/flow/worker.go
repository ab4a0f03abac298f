package flow

import (
	"larder/httpparse"
	"larder/netpoll"
)

const (
	// maxSpare bounds the unused exchanges that a loop keeps.
	maxSpare = 512
	// Those that have grown past these sizes are left to the garbage collector.
	maxSpareBytes  = 8 << 10
	maxSpareFields = 64
)

// A Worker is one loop's share of the proxy, and is used only there.
type Worker struct {
	proxy *Proxy
	loop  *netpoll.Loop
	index int

	exchanges []*Exchange

	ruleHits map[uint32]int64
	unrouted RouteStats
	recorder recorder

	// What follows is scratch space, of use within one step.
	head        Head
	lines, more []byte
	response    httpparse.Response
	target      target
	outgoing    httpparse.Response
	actedHead   []byte
}

// NextRequest returns the request of the exchange that Begin will return, for a protocol to fill in.
// Its slices have to last only until the exchange's first Step returns.
func (w *Worker) NextRequest() *httpparse.Request {
	if len(w.exchanges) == 0 {
		x := &Exchange{worker: w}
		x.env.Request, x.env.Load = &x.request, (*load)(x)
		w.exchanges = append(w.exchanges, x)
	}
	return &w.exchanges[len(w.exchanges)-1].request
}

// Begin returns the exchange for the request last filled in. The client's task calls its Step.
func (w *Worker) Begin(client Client, task *netpoll.Task, peer *Peer) *Exchange {
	x := takeSpare(&w.exchanges)
	x.progress = progress{client: requestBody{Client: client}, task: task, peer: peer, way: *peer.door.way.Load()}
	x.searches, x.candidates, x.gathered = x.searches[:0], x.candidates[:0], x.gathered[:0]
	x.env.Reset()
	x.env.Src, x.env.Dst, x.env.Link, x.env.HTTPS = peer.address, peer.local, peer.link, peer.link.TLS != nil
	return x
}

func (w *Worker) recycle(x *Exchange) {
	if len(w.exchanges) < maxSpare && cap(x.storage)+cap(x.gathered) <= maxSpareBytes &&
		max(cap(x.request.Fields), cap(x.original.Fields), cap(x.fields.Fields)) <= maxSpareFields {
		w.exchanges = append(w.exchanges, x)
	}
}

func takeSpare[T any](spares *[]*T) *T {
	last := len(*spares) - 1
	if last < 0 {
		return new(T)
	}
	spare := (*spares)[last]
	(*spares)[last], *spares = nil, (*spares)[:last]
	return spare
}
