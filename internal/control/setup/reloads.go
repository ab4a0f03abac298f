package setup

import "sync/atomic"

// Reloads counts the attempts to change the configuration.
type Reloads struct {
	Succeeded, Failed atomic.Int64
	LastFailed        atomic.Bool
}

// CountReload takes the outcome of one.
func (p *Proxy) CountReload(err error) {
	if p.reloads.LastFailed.Store(err != nil); err != nil {
		p.reloads.Failed.Add(1)
	} else {
		p.reloads.Succeeded.Add(1)
	}
}

// Reloads returns the counts since the start of the process.
func (s *Setup) Reloads() *Reloads { return &s.proxy.reloads }
