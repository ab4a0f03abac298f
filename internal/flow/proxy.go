// Package flow is the one request flow, whatever protocol a request came by.
//
// An [Exchange] passes through named steps, which step.go lists:
//
//	receive -> look up -> deliver                              a hit
//	              |-> follow -> look up again                  another request is fetching it
//	              |-> borrow -> look up again                  the shared tier may have it
//	              '-> fetch -> store or revalidate -> deliver  a miss, or a stale object
//	                      '-> pass                             a response that is not stored
//
// A step returns the next one, or waiting. Protocols sit behind [Client].
package flow

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"larder/internal/flow/filter/transcode"
	"larder/internal/observe/logs"
	"larder/internal/store/shared"
	"larder/netpoll"
)

// A Proxy is what all loops share, and what lasts through reloads. The rest is in a [Setup].
type Proxy struct {
	log     *logs.Logs
	routing atomic.Pointer[routing]
	workers []*Worker
	zones   []*openZone // every zone that has been in force
	codecs  *transcode.Pool
	history shared.History
	conns   atomic.Int64
	reloads Reloads

	jobs       chan struct{} // holds a token for each
	running    sync.WaitGroup
	nextWarmer atomic.Uint32

	lifetime context.Context
	end      context.CancelFunc
}

// New returns a proxy for these loops. It can serve once a setup is in force.
func New(loops []*netpoll.Loop, log *logs.Logs) *Proxy {
	p := &Proxy{log: log, codecs: transcode.NewPool(transcode.DefaultBudget), jobs: make(chan struct{}, maxJobs)}
	p.lifetime, p.end = context.WithCancel(context.Background())
	for i, loop := range loops {
		p.workers = append(p.workers, &Worker{
			proxy: p, loop: loop, index: i, ruleHits: map[uint32]int64{}, recorder: recorder{feed: log.AccessFeed()},
		})
	}
	return p
}

// Worker returns the worker of the loop with this index.
func (p *Proxy) Worker(loop int) *Worker { return p.workers[loop] }

// History is what the shared tiers go by. Whoever follows the cluster keeps it.
func (p *Proxy) History() *shared.History { return &p.history }

// Close closes the zones, after the loops have stopped.
func (p *Proxy) Close() error {
	p.end()
	p.running.Wait()
	var errs []error
	for _, oz := range p.zones {
		errs = append(errs, oz.zone.Close())
	}
	return errors.Join(errs...)
}
