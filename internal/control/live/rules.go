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
	"io/fs"
	"log/slog"
	"slices"
	"sync"
	"time"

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
	// DropRule durably removes from a zone the objects that the rule with this ID has stored. It spares
	// the values that were written after until, which is in Unix milliseconds.
	DropRule(ctx context.Context, zone *config.Zone, id uint32, until int64) error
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

// Open puts cfg's rules in force, with the changes that its state directory holds, if it has one, and tries the
// drops that are pending there. A disk that is full or failing does not stop it, nor does damage.
func (r *Rules) Open(ctx context.Context, cfg *config.Config, target Target) (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	first := newState(cfg)
	if cfg.Server.StateDir != "" {
		if r.dir, err = lockStateDir(cfg.Server.StateDir, r.log); err != nil {
			return fmt.Errorf("state_dir: %w", err)
		}
		found, err := loadState(cfg, r.log)
		if err != nil {
			return errors.Join(err, r.dir.Close())
		}
		found.report(r.dir.path, r.log)
		first = found.state
	}
	if err := r.saveRestored(first); err != nil {
		return err
	}
	r.begin(ctx, first, target)
	return nil
}

// saveRestored saves rules that have no change which the file lacks. So they can do without, unless the directory has been yielded.
func (r *Rules) saveRestored(next *state) error {
	err := r.save(next)
	if err != nil && !errors.Is(err, fs.ErrClosed) {
		r.log.Warn("the rules cannot be saved; their file stays as it is", "error", errors.Unwrap(err))
		return nil
	}
	return err
}

// begin puts rules in force in a new target, whether or not their pending drops succeed.
func (r *Rules) begin(ctx context.Context, next *state, target Target) {
	r.state, r.target = next, target
	r.publish()
	if err := r.runPendingDrops(ctx); err != nil {
		r.log.Error("dropping the objects of a changed rule is unfinished, and is repeated at the next change, reload or start", "error", err)
	}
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
	if err := r.saveRestored(next); err != nil {
		return err
	}
	r.begin(ctx, next, target)
	return nil
}

// Check reports whether Open could combine cfg with the saved changes, and warns if their file is damaged. It writes nothing.
func Check(cfg *config.Config) (warnings []string, _ error) {
	if cfg.Server.StateDir == "" {
		return nil, nil
	}
	found, err := loadState(cfg, slog.New(slog.DiscardHandler))
	if found.damage != nil {
		warnings = append(warnings, fmt.Sprintf("%s (%v)", found, found.damage))
	}
	return warnings, err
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
	if err := r.save(next); err != nil {
		return false, err
	}
	r.switchTo(next)
	if err := r.runPendingDrops(ctx); err != nil {
		return added, fmt.Errorf("the rules have changed, but dropping the old ones' objects is unfinished "+
			"and is repeated at the next change, reload or start: %w", err)
	}
	return added, nil
}

// switchTo publishes next, and dates its new drops anew, since the old rules have taken writes while it was being saved.
// Values are dated only to the millisecond. So the drop for a replaced rule ends before the new one can take a write,
// and that for a deleted rule after the old one has taken its last.
func (r *Rules) switchTo(next *state) {
	earlier := r.state.pendingDrops
	isNew := func(d pendingDrop) bool { return !slices.Contains(earlier, d) }
	r.state = next
	if !slices.ContainsFunc(next.pendingDrops, isNew) {
		r.publish()
		return
	}
	before := endMillisecond()
	r.publish()
	after := endMillisecond()
	for i, d := range next.pendingDrops {
		switch {
		case !isNew(d):
		case next.hasSuccessor(d):
			next.pendingDrops[i].Until = before
		default:
			next.pendingDrops[i].Until = after
		}
	}
}

// hasSuccessor reports whether a rule of the same name stores in the zone that d is for.
func (s *state) hasSuccessor(d pendingDrop) bool {
	for i, rules := range s.routes {
		if slices.ContainsFunc(rules, func(e entry) bool { return e.Name == d.Rule }) {
			return s.file.Routes[i].Zone.Name == d.Zone
		}
	}
	return false
}

// endMillisecond lets the present one pass, and returns the last that is over. Whatever came before the call has
// no later date, and whatever comes after it has.
func endMillisecond() int64 {
	time.Sleep(time.Millisecond)
	return time.Now().UnixMilli() - 1
}

func (r *Rules) save(next *state) error {
	if err := r.dir.save(next); err != nil {
		return fmt.Errorf("the rules cannot be saved, and stay as they were: %w", err)
	}
	return nil
}

// runPendingDrops leaves pending those that fail.
func (r *Rules) runPendingDrops(ctx context.Context) (failure error) {
	if len(r.state.pendingDrops) == 0 {
		return nil
	}
	r.state = r.state.clone()
	r.state.pendingDrops = slices.DeleteFunc(r.state.pendingDrops, func(d pendingDrop) bool {
		err := r.drop(ctx, d)
		failure = errors.Join(failure, err)
		return err == nil
	})
	if err := r.dir.save(r.state); err != nil {
		r.log.Warn("the rules cannot be saved, so the next start repeats a drop", "error", err)
	}
	return failure
}

func (r *Rules) drop(ctx context.Context, d pendingDrop) error {
	for _, zone := range r.state.file.Zones {
		if zone.Name == d.Zone {
			return r.target.DropRule(ctx, zone, route.RuleID(d.Rule), d.Until)
		}
	}
	return nil
}

func mistake(key, format string, args ...any) error {
	return load.Errors{{Key: key, Message: fmt.Sprintf(format, args...)}}
}
