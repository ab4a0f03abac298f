package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/cespare/xxhash/v2"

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
	Sum       uint64 `json:"sum,omitempty,string"` // of the rest; earlier releases neither write nor mind it
}

var errCheckpointSum = errors.New("it fails its checksum")

func (m *checkpointFile) sum() uint64 {
	return xxhash.Sum64(fmt.Appendf(nil, "%d %s %s %d %d", m.Version, m.Namespace, m.Position, m.Digest, m.LastSeen)) | 1
}

func checkpointPath(z *config.Zone) string {
	return filepath.Clean(filepath.Join(z.Dir, checkpointName))
}

// readCheckpoints leaves out a zone whose checkpoint is missing, damaged or another cluster's.
func readCheckpoints(cfg *config.Config, log *slog.Logger) map[string]checkpoint {
	saved := map[string]checkpoint{}
	for _, z := range cfg.Zones {
		if z.Dir == "" {
			continue
		}
		switch m, err := readCheckpoint(z); {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil && z.KV:
			log.Error("the zone's position is damaged or cannot be read, so it keeps the values that were purged while this node was down; "+
				"repeat those purges", "file", checkpointPath(z), "error", err)
		case err != nil:
			log.Warn("the zone's position is damaged or cannot be read", "file", checkpointPath(z), "error", err)
		case m.Namespace == cfg.Cluster.Namespace:
			saved[z.Name] = checkpoint{parsePosition(m.Position), m.Digest, m.LastSeen}
		}
	}
	return saved
}

func readCheckpoint(z *config.Zone) (m checkpointFile, _ error) {
	text, err := os.ReadFile(checkpointPath(z))
	if err == nil {
		err = json.Unmarshal(text, &m)
	}
	switch {
	case err != nil:
		return m, err
	case m.Version != checkpointVersion:
		return m, fmt.Errorf("its format has version %d, and this program reads version %d", m.Version, checkpointVersion)
	case m.Sum != 0 && m.Sum != m.sum():
		return m, errCheckpointSum
	}
	return m, nil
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
		if err := writeCheckpoint(z, n.config.Namespace, f); err != nil {
			n.Log.Warn("the zone's position cannot be saved, so its next start has more to purge", "zone", z.Name, "error", err)
		}
	}
}

// writeCheckpoint syncs only for values. A power cut can leave a renamed file empty or absent, which makes a cache stale, but
// has a zone of values pass over the purges that it has missed.
func writeCheckpoint(z *config.Zone, namespace string, f checkpoint) error {
	m := checkpointFile{Version: checkpointVersion, Namespace: namespace, Position: f.at.String(), Digest: f.digest, LastSeen: f.lastSeen}
	m.Sum = m.sum()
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
