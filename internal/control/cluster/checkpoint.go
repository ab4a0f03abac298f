package cluster

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"larder/internal/config"
	"larder/internal/control/live"
)

const (
	checkpointName    = "cluster.json"
	checkpointVersion = 1
)

// A checkpointFile says up to where the purges of a cluster are on a zone's disk. It is written after they are, and an old one
// only causes more purging.
type checkpointFile struct {
	Version   int    `json:"version"`
	Namespace string `json:"namespace"`
	Position  string `json:"position"`
	Digest    uint64 `json:"digest,omitempty,string"`
	LastSeen  int64  `json:"heard,omitempty"`
}

func checkpointPath(z *config.Zone) string {
	return filepath.Clean(filepath.Join(z.Dir, checkpointName))
}

// readCheckpoints leaves out a zone whose checkpoint is missing, unreadable or another cluster's.
func readCheckpoints(cfg *config.Config) map[string]checkpoint {
	saved := map[string]checkpoint{}
	for _, z := range cfg.Zones {
		if z.Dir == "" {
			continue
		}
		var m checkpointFile
		text, err := os.ReadFile(checkpointPath(z))
		if err == nil && json.Unmarshal(text, &m) == nil && m.Version == checkpointVersion && m.Namespace == cfg.Cluster.Namespace {
			saved[z.Name] = checkpoint{parsePosition(m.Position), m.Digest, m.LastSeen}
		}
	}
	return saved
}

// Forget removes the checkpoints from the zones of a server that runs alone. What it stores follows no cluster's rules.
func Forget(cfg *config.Config) (failure error) {
	for _, z := range cfg.Zones {
		if z.Dir == "" {
			continue
		}
		if _, err := os.Lstat(checkpointPath(z)); !errors.Is(err, fs.ErrNotExist) {
			failure = errors.Join(failure, os.Remove(checkpointPath(z)))
		}
	}
	return failure
}

// completed is the position up to which nothing is left to do.
func (n *Node) completed() checkpoint {
	if at := n.repeats.limit(n.failed.limit(n.at)); at != n.at {
		return checkpoint{at: at}
	}
	return n.checkpoint()
}

// saveCheckpoints is called with applyMu held.
func (n *Node) saveCheckpoints() {
	if !n.at.known() {
		return
	}
	f := n.completed()
	for _, z := range n.Setup.Config().Zones {
		// A zone that keeps to memory because its disk has failed purges nothing there.
		if z.Dir == "" || n.saved[z.Name].at == f.at || z.KV && !f.at.known() || n.Setup.Cache(z.Index).Sync(nil) == nil {
			continue
		}
		n.saved[z.Name] = f
		if err := writeCheckpoint(z, checkpointFile{checkpointVersion, n.config.Namespace, f.at.String(), f.digest, f.lastSeen}); err != nil {
			n.Log.Warn("the zone's position cannot be saved, so its next start has more to purge", "zone", z.Name, "error", err)
		}
	}
}

// writeCheckpoint syncs only for values. A power cut can leave a renamed file empty or absent, which makes a cache stale, but
// has a zone of values pass over the purges that it has missed.
func writeCheckpoint(z *config.Zone, m checkpointFile) error {
	text, err := json.Marshal(m)
	if err != nil {
		return err
	}
	if text = append(text, '\n'); z.KV {
		return live.ReplaceFile(checkpointPath(z), text)
	}
	if err := os.WriteFile(checkpointPath(z)+".new", text, 0o600); err != nil {
		return err
	}
	return os.Rename(checkpointPath(z)+".new", checkpointPath(z))
}
