package manager

import (
	"larder/internal/observe/metrics"
	"larder/internal/store/shared"
)

var sharedItems = metrics.Counter("shared_items_total", "Reads and writes of the shared tier, by how they ended.", "zone", "result")

// sharedCounts is for the statistics and the metrics alike.
func sharedCounts(t *shared.Tier) map[string]int64 {
	s := t.Stats()
	return map[string]int64{
		"hit": s.Hits, "miss": s.Misses, "damaged": s.Damaged, "written": s.Written, "dropped": s.Dropped, "failed": s.Failures,
	}
}

func (m *Manager) collectShared(s metrics.Scrape) {
	for _, z := range m.config.Zones {
		if z.Shared == nil {
			continue
		}
		for result, n := range sharedCounts(m.Setup.Tier(z.Index)) {
			s.Put(sharedItems, n, z.Name, result)
		}
	}
}
