package flow

import (
	"larder/httpparse"
	"larder/internal/base/spare"
	"larder/internal/base/throttle"
	"larder/internal/flow/admin"
	"larder/internal/flow/delivery"
	"larder/internal/flow/fetch"
	"larder/internal/flow/filter/transcode"
	"larder/internal/flow/kv"
	"larder/internal/flow/lookup"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
	"larder/internal/msg"
	"larder/internal/observe/logs"
	"larder/internal/observe/stats"
	"larder/netpoll"
)

// A Worker is one loop's share of the flow, and is used only there.
type Worker struct {
	loop     request.Loop
	delivery delivery.Loop
	log      *logs.Logs
	jobs     *admin.Jobs

	next      *Exchange // whose request a protocol is filling in
	exchanges spare.List[Exchange]
	fetches   fetch.Pool
	values    kv.Pool

	ruleHits map[uint32]*int64
	lastRule uint32
	lastHits *int64
	unrouted stats.Route
	recorder recorder
	cuts     throttle.Throttle
}

// NewWorker returns the worker of the loop with this index. All workers share the rest.
func NewWorker(loop *netpoll.Loop, index int, log *logs.Logs, codecs *transcode.Pool, jobs *admin.Jobs) *Worker {
	return &Worker{
		loop: request.Loop{Loop: loop, Index: index}, delivery: delivery.Loop{Codecs: codecs}, log: log, jobs: jobs,
		ruleHits: map[uint32]*int64{}, recorder: recorder{feed: log.AccessFeed()},
	}
}

// Loop returns the worker's loop, and that loop's index. Any goroutine may call it.
func (w *Worker) Loop() (*netpoll.Loop, int) { return w.loop.Loop, w.loop.Index }

// NextRequest returns the request of the exchange that Begin will return, for a protocol to fill in.
// Its slices have to last only until the exchange's first Step returns.
func (w *Worker) NextRequest() *httpparse.Request {
	if w.next == nil {
		w.next = w.exchanges.Take()
	}
	return &w.next.request.Request
}

// Begin returns the exchange for the request last filled in. The client's task calls its Step.
func (w *Worker) Begin(client msg.Client, task *netpoll.Task, peer *request.Peer, by *routing.Binding) *Exchange {
	x := w.next
	if w.next = nil; x.worker == nil {
		x.worker = w
		x.request.Init(&w.loop)
		x.lookup.Init(&x.request)
		x.delivery.Init(&w.delivery, &x.request, &x.lookup)
	}
	x.progress = progress{}
	x.request.Begin(client, task, peer, by)
	x.lookup.Begin(lookup.ForClient)
	x.delivery.Begin()
	return x
}

// Refusal returns the response to a request that could not be read, valid until the worker is next used.
func (w *Worker) Refusal(e *httpparse.Error) (msg.Head, []byte) {
	return w.delivery.Refusal(e, w.loop.UnixMilli())
}
