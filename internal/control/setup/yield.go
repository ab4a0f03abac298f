package setup

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"larder/internal/flow/route"
	"larder/internal/front/inbound"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
)

// This file lets another process take the proxy's place, and takes that back if it fails to.

// refuseValues is what a key-value route does once its values are another process's.
const refuseValues = "deny deny_status 503 hdr Retry-After 0"

// AwaitIndexes returns when all that the zones have on disk can be found, or ctx ends.
func (s *Setup) AwaitIndexes(ctx context.Context) {
	for _, oz := range s.zones {
		oz.zone.AwaitReady(ctx)
	}
}

// RetireListeners tells every connection to leave.
func (s *Setup) RetireListeners() {
	for _, l := range s.listeners {
		l.Retire()
	}
}

// Busy reports whether a request is being served off the loops.
func (p *Proxy) Busy() bool { return p.jobs.Busy() }

// Seal keeps new requests away from the zones, which are about to fall behind another process's. It takes
// every rule out of force, so what was cached is passed to the origin, and no value under way is committed.
func (s *Setup) Seal() error {
	refusal, err := action.CompileRequest(new(acl.Scope), []string{refuseValues})
	if err != nil {
		return err
	}
	cfg := *s.config
	cfg.Routes = nil
	for _, source := range s.config.Routes {
		r := *source
		if r.Rules = nil; r.KV {
			r.Request = refusal
		}
		cfg.Routes = append(cfg.Routes, &r)
	}
	s.parts.Sealed = true
	s.SetTable(route.New(&cfg))
	return nil
}

// Yield hands over the directories of all zones, whatever it reports. Responses under way go on.
func (p *Proxy) Yield() error {
	errs := make([]error, len(p.zones))
	var syncs sync.WaitGroup
	for i, oz := range p.zones {
		syncs.Go(func() { errs[i] = oz.zone.Yield() })
	}
	syncs.Wait()
	return errors.Join(errs...)
}

// Reclaim prepares the setup that follows one that has been sealed. The zones with a disk are opened
// anew, as the other process may have changed it; the old ones last for as long as a drain would.
func (s *Setup) Reclaim() (*Setup, error) {
	p := s.proxy
	p.zones = slices.DeleteFunc(p.zones, func(oz *openZone) bool {
		if oz.config.Dir != "" {
			p.running.Go(func() { p.discard(oz, s.config.Server.DrainTimeout) })
		}
		return oz.config.Dir != ""
	})
	next, err := p.Prepare(s.config, int(s.maxConns))
	if err != nil {
		return nil, err
	}
	for i := range next.listeners {
		next.listeners[i] = new(inbound.Listener) // a connection that has been told to go cannot be asked to stay
	}
	return next, nil
}

func (p *Proxy) discard(oz *openZone, after time.Duration) {
	select {
	case <-time.After(after):
	case <-p.lifetime.Done():
	}
	if err := oz.zone.Discard(); err != nil {
		p.log.Warn("cannot close a zone that was handed over", "error", err)
	}
}
