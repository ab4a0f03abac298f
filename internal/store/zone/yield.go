package zone

import (
	"errors"
	"fmt"

	"larder/persist"
)

// ErrYielded is why a zone that has yielded refuses what would have to reach the disk.
var ErrYielded = persist.ErrYielded

// Yield hands the directory over: it waits for the index, writes what is queued, syncs it and unlocks
// the directory for good, even if it reports an error. Without a disk tier it does nothing.
//
// The zone goes on reading what it had, and sees nothing of what the next owner changes. A cache
// stores and removes for itself alone. Sync, Commit and the Write of a Remove fail with [ErrYielded].
func (z *Zone) Yield() error {
	if z.disk == nil {
		return nil
	}
	return z.yield()
}

func (z *Zone) handOverDisk() error {
	d := z.disk
	if !d.refuse(ErrYielded) {
		return fmt.Errorf("zone %s: %w", z.options.Name, errClosed)
	}
	d.writers.Wait()
	if err := errors.Join(d.lost, d.store.Yield()); err != nil {
		return fmt.Errorf("zone %s: %w", z.options.Name, err)
	}
	return nil
}

// refuse takes no more changes for the disk, and has the writer do its last round. It reports false if that has happened before.
func (d *disk) refuse(reason error) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.refusal != nil {
		return false
	}
	d.refusal = reason
	close(d.halt)
	return true
}

// Discard closes the zone, empties its memory and gives that back to the kernel, apart from the tables
// and what is pinned. It is safe at any time, but a response that still needs a part of the zone is cut.
func (z *Zone) Discard() error {
	defer z.memory.Clear()
	return z.Close()
}
