// Package setup builds what a configuration runs on, and takes that through reloads and upgrades. It is
// the one place that knows every kind of origin and store, and hands them to the flow.
package setup

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"larder/internal/base/budget"
	"larder/internal/config"
	"larder/internal/flow"
	"larder/internal/flow/admin"
	"larder/internal/flow/filter/transcode"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
	"larder/internal/observe/logs"
	"larder/internal/store/shared"
	"larder/netpoll"
)

// A Proxy is what all loops share, and what lasts through reloads. The rest is in a [Setup].
type Proxy struct {
	log     *logs.Logs
	loops   []*netpoll.Loop
	workers []*flow.Worker
	setup   atomic.Pointer[Setup]
	routing atomic.Pointer[routing.Routing]
	zones   []*openZone // every zone that has been in force
	history shared.History
	reloads Reloads

	conns       budget.Budget
	streamCalls *budget.Budget
	buffers     *budget.Budget
	diskFiles   *budget.Budget // nil: no bound
	jobs        *admin.Jobs
	nextWarmer  atomic.Uint32

	running  sync.WaitGroup
	lifetime context.Context
	end      context.CancelFunc
}

// New returns a proxy for these loops, which can serve once a setup is in force. streamCalls is the
// bound of routing.Parts.StreamCalls.
func New(loops []*netpoll.Loop, log *logs.Logs, streamCalls int) *Proxy {
	p := &Proxy{log: log, loops: loops, streamCalls: budget.New(int64(streamCalls)), buffers: budget.New(request.MaxBuffered)}
	p.lifetime, p.end = context.WithCancel(context.Background())
	p.jobs = admin.NewJobs(p.lifetime, log.Logger)
	codecs := transcode.NewPool(transcode.DefaultBudget)
	for i, loop := range loops {
		p.workers = append(p.workers, flow.NewWorker(loop, i, log, codecs, p.jobs))
	}
	return p
}

// LimitDiskFiles bounds the files that all zones together keep open. It is called before any is opened.
func (p *Proxy) LimitDiskFiles(limit int) { p.diskFiles = budget.New(int64(limit)) }

// current returns an empty setup until one is in force.
func (p *Proxy) current() *Setup {
	if s := p.setup.Load(); s != nil {
		return s
	}
	return &Setup{config: new(config.Config)}
}

// Worker returns the worker of the loop with this index.
func (p *Proxy) Worker(loop int) *flow.Worker { return p.workers[loop] }

// History is what the shared tiers go by. Whoever follows the cluster keeps it.
func (p *Proxy) History() *shared.History { return &p.history }

// Close closes the zones, after the loops have stopped.
func (p *Proxy) Close() error {
	p.end()
	p.jobs.Wait()
	p.running.Wait()
	var errs []error
	for _, oz := range p.zones {
		errs = append(errs, oz.zone.Close())
	}
	return errors.Join(errs...)
}
