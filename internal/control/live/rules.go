// Package live holds the rules in force: those of the configuration, with the changes made while running.
//
// Changes are made one at a time. Each is saved, then published as a whole new route.Table, so the request path takes
// no lock. The objects of a rule that is replaced or deleted must be dropped. That is saved as pending in the same
// write as the change, and cleared once the drop is durable, so no crash leaves the new rule with the old one's objects.
package live

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"larder/internal/config"
	"larder/internal/config/load"
	"larder/internal/flow/route"
)

// ErrUnknown is returned for a name that no rule, or where one may be named no route, has.
var ErrUnknown = errors.New("unknown name")

// Target is the cache that the rules govern.
type Target interface {
	// SetTable puts other rules in force.
	SetTable(*route.Table)
	// DropRule durably removes from a zone the objects that the rule with this ID has stored.
	DropRule(ctx context.Context, zone *config.Zone, id uint32) error
}

// Rules is safe for concurrent use. An error that is the caller's mistake is ErrUnknown or a load.Errors.
type Rules struct {
	log *slog.Logger

	mu     sync.Mutex
	dir    *stateDir // nil: nothing is saved
	target Target
	state  *state
	// presumed are in force on top of state, and never saved: a cluster has yet to give them their place.
	presumed  []Change
	suspended bool
}

// New returns rules that are yet to be opened.
func New(log *slog.Logger) *Rules { return &Rules{log: log} }

// Open puts cfg's rules in force, with the changes that its state directory holds, if it has one, and finishes the
// drops that are pending there.
func (r *Rules) Open(ctx context.Context, cfg *config.Config, target Target) (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	first := newState(cfg)
	if cfg.Server.StateDir != "" {
		if r.dir, err = lockStateDir(cfg.Server.StateDir); err != nil {
			return fmt.Errorf("state_dir: %w", err)
		}
		if first, err = loadState(cfg, r.log); err != nil {
			return errors.Join(err, r.dir.Close())
		}
	}
	r.target = target
	return r.commit(ctx, first)
}

// Reload puts the rules of another configuration in force in another target. Changes carry over as they do
// through a restart. After an error all is as it was.
func (r *Rules) Reload(ctx context.Context, cfg *config.Config, target Target) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	changes := r.state.saved()
	next, err := restore(cfg, &changes, r.log)
	if err != nil {
		return fmt.Errorf("%w; correct the file, or delete that rule through the manager", err)
	}
	last := r.target
	r.target = target
	if err := r.commit(ctx, next); r.state.file != cfg {
		r.target = last
		return err
	} else if err != nil {
		r.log.Error("reloading", "error", err)
	}
	return nil
}

// Check reports whether Open could combine cfg with the saved changes. It writes nothing.
func Check(cfg *config.Config) error {
	if cfg.Server.StateDir == "" {
		return nil
	}
	_, err := loadState(cfg, slog.New(slog.DiscardHandler))
	return err
}

// Close frees the state directory for another process.
func (r *Rules) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.dir == nil || r.dir.lock == nil {
		return nil
	}
	return r.dir.Close()
}

// Apply makes a change, and reports whether it added a rule.
func (r *Rules) Apply(ctx context.Context, c Change) (added bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	next, added, err := c.on(r.state)
	if err != nil {
		return false, err
	}
	return added, r.commit(ctx, next)
}

func (r *Rules) commit(ctx context.Context, next *state) error {
	if err := r.dir.save(next); err != nil {
		return fmt.Errorf("the rules cannot be saved, and stay as they were: %w", err)
	}
	r.state = next
	r.publish()
	if len(next.pendingDrops) == 0 {
		return nil
	}
	if err := r.runPendingDrops(ctx); err != nil {
		return fmt.Errorf("the rules have changed, but dropping the old ones' objects is unfinished "+
			"and is repeated at the next change or start: %w", err)
	}
	return nil
}

func (r *Rules) runPendingDrops(ctx context.Context) error {
	for _, d := range r.state.pendingDrops {
		for _, zone := range r.state.file.Zones {
			if zone.Name != d.Zone {
				continue
			}
			if err := r.target.DropRule(ctx, zone, route.RuleID(d.Rule)); err != nil {
				return err
			}
		}
	}
	done := r.state.clone()
	done.pendingDrops = nil
	if err := r.dir.save(done); err != nil {
		return err
	}
	r.state = done
	return nil
}

func mistake(key, format string, args ...any) error {
	return load.Errors{{Key: key, Message: fmt.Sprintf(format, args...)}}
}
