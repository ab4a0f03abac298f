package manager

import "larder/internal/observe/metrics"

var (
	clusterReachable = metrics.Gauge("cluster_redis_reachable", "Whether Redis answers.")
	clusterQueue     = metrics.Gauge("cluster_queued_changes", "Changes made on this node that wait for Redis.")
	clusterEntries   = metrics.Counter("cluster_entries_total", "Entries of the stream, by whether this node could apply them.", "result")
	clusterGaps      = metrics.Counter("cluster_gaps_total", "Times that this node lost its place in the stream, and made its cache stale.")
	nodeLag          = metrics.Gauge("cluster_lag_entries", "Entries that a node has not applied.", "node")
	nodeDelay        = metrics.Gauge("cluster_lag_seconds", "The age of the first entry that a node has not applied.", "node")
	nodeSilence      = metrics.Gauge("cluster_silent_seconds", "Time since a node's last heartbeat.", "node")
)

func (m *Manager) collectCluster(s metrics.Scrape) {
	if m.Cluster == nil {
		return
	}
	stats := m.Cluster.Stats()
	s.PutBool(clusterReachable, stats.Reachable)
	s.Put(clusterQueue, int64(stats.Queued))
	s.Put(clusterEntries, stats.Applied, "applied")
	s.Put(clusterEntries, stats.Refused, "refused")
	s.Put(clusterGaps, stats.Gaps)
	for _, node := range stats.Nodes {
		s.Put(nodeLag, node.LagEntries, node.Name)
		s.PutFraction(nodeDelay, node.LagSeconds, node.Name)
		s.PutFraction(nodeSilence, node.SilentSeconds, node.Name)
	}
}
