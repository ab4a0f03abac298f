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
	markFile    = "cluster.json"
	markVersion = 1
)

// A mark says up to where the purges of a cluster are on a zone's disk. It is written after they are, and an old one
// only causes more purging.
type mark struct {
	Version   int    `json:"version"`
	Namespace string `json:"namespace"`
	Position  string `json:"position"`
	Digest    uint64 `json:"digest,omitempty,string"`
	Heard     int64  `json:"heard,omitempty"`
}

func markPath(z *config.Zone) string { return filepath.Clean(filepath.Join(z.Dir, markFile)) }

// readMarks leaves out a zone whose mark is missing, unreadable or another cluster's.
func readMarks(cfg *config.Config) map[string]footing {
	marks := map[string]footing{}
	for _, z := range cfg.Zones {
		if z.Dir == "" {
			continue
		}
		var m mark
		text, err := os.ReadFile(markPath(z))
		if err == nil && json.Unmarshal(text, &m) == nil && m.Version == markVersion && m.Namespace == cfg.Cluster.Namespace {
			marks[z.Name] = footing{parsePosition(m.Position), m.Digest, m.Heard}
		}
	}
	return marks
}

// Forget removes the marks from the zones of a server that runs alone. What it stores follows no cluster's rules.
func Forget(cfg *config.Config) (failure error) {
	for _, z := range cfg.Zones {
		if z.Dir == "" {
			continue
		}
		if _, err := os.Lstat(markPath(z)); !errors.Is(err, fs.ErrNotExist) {
			failure = errors.Join(failure, os.Remove(markPath(z)))
		}
	}
	return failure
}

// settled is the position up to which nothing is left to do.
func (n *Node) settled() footing {
	if at := n.repeats.limit(n.failed.limit(n.at)); at != n.at {
		return footing{at: at}
	}
	return n.footing()
}

// saveMarks is called with the turn held.
func (n *Node) saveMarks() {
	if !n.at.known() {
		return
	}
	f := n.settled()
	for _, z := range n.Setup.Config().Zones {
		// A zone that keeps to memory because its disk has failed purges nothing there.
		if z.Dir == "" || n.marks[z.Name].at == f.at || z.KV && !f.at.known() || n.Setup.Cache(z.Index).Sync(nil) == nil {
			continue
		}
		n.marks[z.Name] = f
		if err := writeMark(z, mark{markVersion, n.config.Namespace, f.at.String(), f.digest, f.heard}); err != nil {
			n.Log.Warn("the zone's position cannot be saved, so its next start has more to purge", "zone", z.Name, "error", err)
		}
	}
}

// writeMark syncs only for values. A power cut can leave a renamed file empty or absent, which makes a cache stale, but
// has a zone of values pass over the purges that it has missed.
func writeMark(z *config.Zone, m mark) error {
	text, err := json.Marshal(m)
	if err != nil {
		return err
	}
	if text = append(text, '\n'); z.KV {
		return live.ReplaceFile(markPath(z), text)
	}
	if err := os.WriteFile(markPath(z)+".new", text, 0o600); err != nil {
		return err
	}
	return os.Rename(markPath(z)+".new", markPath(z))
}
