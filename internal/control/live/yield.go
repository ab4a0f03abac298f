package live

import (
	"context"
	"encoding/json"
	"fmt"

	"larder/internal/config"
)

// Yield frees the state directory, and refuses every change until Resume. Without a directory it returns
// the changes that have been made, if there are any, in the format of the state file.
func (r *Rules) Yield() (changes []byte, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.dir != nil {
		return nil, r.dir.Close()
	}
	r.dir = new(stateDir) // a closed one
	if made := r.state.saved(); len(made.Changes)+len(made.PendingDrops) > 0 {
		return json.Marshal(made)
	}
	return nil, nil
}

// Resume is Open with the changes that a Yield has returned, in this process or another.
func (r *Rules) Resume(ctx context.Context, cfg *config.Config, target Target, changes []byte) error {
	r.mu.Lock()
	if cfg.Server.StateDir == "" {
		r.dir = nil
	}
	r.mu.Unlock()
	if len(changes) == 0 {
		return r.Open(ctx, cfg, target)
	}
	made, err := decode(changes)
	if err != nil {
		return fmt.Errorf("the changes to the rules cannot be read: %w", err)
	}
	first, err := restore(cfg, made, r.log)
	if err != nil {
		return fmt.Errorf("%w; correct the file, or delete that rule through the manager", err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if cfg.Server.StateDir != "" {
		if r.dir, err = lockStateDir(cfg.Server.StateDir, r.log); err != nil {
			return fmt.Errorf("state_dir: %w", err)
		}
	}
	if err := r.save(first); err != nil {
		return err
	}
	r.begin(ctx, first, target)
	return nil
}
