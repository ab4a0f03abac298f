package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"larder/internal/config"
	"larder/internal/control/handover"
	"larder/internal/front"
	"larder/internal/front/inbound"
	"larder/internal/origin/group"
)

// This file is the old process's half of an upgrade; succeed.go is the new one's.

const (
	// prepareLimit is the successor's time to get ready, during which this process serves as ever.
	prepareLimit = time.Minute
	// openLimit is its time to open the directories, during which new connections wait.
	openLimit = 15 * time.Second
	// lullLimit is the wait for open connections to end. It outlasts the grace that an idle one has in a drain.
	lullLimit = 300 * time.Millisecond
	// writeLimit takes its place while a value or a purge may be under way.
	writeLimit = time.Second
	lullPoll   = 2 * time.Millisecond
)

// upgrade hands over to a new process, and reports whether that serves. If not, this one does, unless there is an error.
func (s *server) upgrade(ctx context.Context, signals <-chan os.Signal) (replaced bool, err error) {
	s.setUpgrading(true)
	next, taken, failure := s.recruit(ctx)
	paused := time.Now()
	if failure == nil {
		failure, err = s.handOver(ctx, next)
	}
	if failure != nil {
		s.setUpgrading(false)
		if err != nil {
			return false, fmt.Errorf("the upgrade has failed (%w), and this process cannot go on: %w", failure, err)
		}
		s.log.Error("not upgraded; the old process goes on", "error", failure)
		s.takeQueued(signals, func(signal os.Signal) { s.obey(ctx, signal) })
		return false, nil
	}
	defer next.Close()
	s.retire(next.Pid, taken)
	s.log.Info("upgraded", "pid", next.Pid, "pause", time.Since(paused).Round(time.Millisecond))
	s.takeQueued(signals, func(signal os.Signal) { _ = next.Signal(signal) })
	if ctx.Err() != nil {
		_ = next.Signal(syscall.SIGTERM) // it was meant for the service
	}
	return true, nil
}

func (s *server) setUpgrading(upgrading bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.upgrading = upgrading
}

// takeQueued deals with the signals that have come during an upgrade.
func (s *server) takeQueued(signals <-chan os.Signal, obey func(os.Signal)) {
	for range len(signals) {
		if signal := <-signals; signal == syscall.SIGUSR2 {
			s.log.Warn("ignoring a SIGUSR2 that came during an upgrade")
		} else {
			obey(signal)
		}
	}
}

// recruit returns a successor that lacks only the directories. It changes nothing in this process.
func (s *server) recruit(ctx context.Context) (next *handover.Successor, taken []int, err error) {
	if err := s.checkQueue(); err != nil {
		return nil, nil, err
	}
	offer, dir, err := s.process.Offer()
	if err != nil {
		return nil, nil, err
	}
	for i, l := range s.config.Listeners {
		offer.Listeners = append(offer.Listeners, handover.Listener{
			FD: s.ports[i].Fd(), Network: l.Bind.Network, Bind: fullAddress(l.Bind).Addr, Name: l.Name, Manager: s.config.Manages(l),
		})
	}
	if next, err = handover.Start(offer, dir); err != nil {
		return nil, nil, s.process.Explain(err)
	}
	s.log.Info("upgrading", "binary", offer.Binary, "pid", next.Pid)
	limited, cancel := context.WithTimeoutCause(ctx, prepareLimit, fmt.Errorf("it is not ready after %v", prepareLimit))
	defer cancel()
	if taken, err = next.Prepare(limited); err == nil {
		s.setup.AwaitIndexes(limited) // a zone that yields waits for its own, and clients should not
		err = s.checkQueue()
	}
	if ctx.Err() != nil {
		err = errors.New("it is ended, since the server is told to stop")
	}
	if err != nil {
		return nil, nil, next.Abort(err)
	}
	return next, taken, nil
}

// handOver is the part of an upgrade during which new connections wait. After a failure this process serves again, or err says why not.
func (s *server) handOver(ctx context.Context, next *handover.Successor) (failure, err error) {
	ctx = context.WithoutCancel(ctx) // those connections are owed an answer by one of the two
	s.pausePorts(true)
	s.setup.RetireListeners()
	s.onEachLoop((*front.Dispatcher).Review)
	s.awaitLull()
	state, failure := s.yield()
	if failure == nil {
		limited, cancel := context.WithTimeoutCause(ctx, openLimit, fmt.Errorf("it does not serve after %v", openLimit))
		defer cancel()
		if failure = next.Proceed(limited, state); failure == nil {
			return nil, nil
		}
		failure = next.Abort(failure)
	} else {
		_ = next.Abort(failure) // the fault is not its own
	}
	return failure, s.takeBack(ctx, state)
}

func (s *server) pausePorts(paused bool) {
	for _, p := range s.ports {
		p.SetPaused(paused)
	}
}

// awaitLull gives short requests the time to finish that a sealed setup would refuse, or fail to pass on.
func (s *server) awaitLull() {
	values := slices.ContainsFunc(s.config.Zones, func(z *config.Zone) bool { return z.KV })
	if !values && s.config.Manager == nil && !slices.ContainsFunc(s.config.Zones, func(z *config.Zone) bool { return z.Dir != "" }) {
		return
	}
	var waited time.Duration
	for last := time.Now(); ; time.Sleep(lullPoll) {
		// Time counts as it does in the grace of an idle connection, or a pause of the machine would end the lull first.
		waited += min(time.Since(last), inbound.GraceStep)
		last = time.Now()
		open, limit := 0, lullLimit
		s.onEachLoop(func(d *front.Dispatcher) { open += d.OpenHTTP() })
		busy := s.proxy.Busy()
		if values || busy {
			limit = writeLimit
		}
		if open == 0 && !busy || waited > limit {
			return
		}
	}
}

// yield takes every step whatever fails, so that there is one state to come back from.
func (s *server) yield() (handover.State, error) {
	s.yielded.Store(true)
	unsent := s.haltNode()          // the successor goes on from the position that this leaves in the zones
	changes, err := s.rules.Yield() // before the seal, which a change to the rules would undo
	err = errors.Join(unsent, err, s.setup.Seal())
	s.onEachLoop(func(*front.Dispatcher) {}) // a step that began before the seal has ended
	return handover.State{Rules: changes, Servers: s.serverStates()}, errors.Join(err, s.proxy.Yield())
}

// serverStates lists the servers whose state is not that of the configuration.
func (s *server) serverStates() map[string]map[string]string {
	states := map[string]map[string]string{}
	for _, u := range s.config.Upstreams {
		for i, server := range s.setup.Upstream(u.Index).Stats() {
			if down := u.Servers[i].Down; down && server.State == group.Down || !down && server.State == group.Ready {
				continue
			}
			if states[u.Name] == nil {
				states[u.Name] = map[string]string{}
			}
			states[u.Name][server.Name] = server.State.String()
		}
	}
	return states
}

// takeBack serves again by the configuration in force, since the file may be what the successor has died of.
func (s *server) takeBack(ctx context.Context, state handover.State) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	setup, err := s.setup.Reclaim()
	if err != nil {
		return err
	}
	awaitIndexes(ctx, setup)
	if err := s.open(ctx, setup, state.Rules); err != nil {
		return err
	}
	s.pausePorts(false)
	s.announce()
	return nil
}

// retire leaves to the successor the sockets that it has taken, and closes the others.
func (s *server) retire(pid int, taken []int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.process.Replaced(pid)
	for i, p := range s.ports {
		p.borrowed = slices.Contains(taken, i)
	}
	closePorts(s.ports, nil)
}
