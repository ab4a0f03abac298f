// @ts-check
// The nodes of the cluster, if there is one.

/** A node that has missed this many seconds of heartbeats is down or cut off. */
const silenceLimit = 5;

/**
 * @param {Member} node
 * @returns {[string, Tone]}
 */
function standing({ silent_seconds, lag_seconds }) {
  if (silent_seconds >= silenceLimit) return [`silent for ${count(silent_seconds)} s`, "bad"];
  return lag_seconds >= 1 ? ["behind", "warn"] : ["in step", "good"];
}

sections.push(({ stats: { cluster } }) => {
  find("#cluster", HTMLElement).hidden = !cluster;
  if (!cluster) return;
  const waiting = cluster.queued > 0 && `${counted(cluster.queued, "change")} queued`;
  const tone = !cluster.redis_reachable ? "bad" : waiting ? "warn" : "good";
  say("#redis", listed(cluster.redis_reachable ? "Redis answers" : "Redis is away", waiting), tone);
  showRows("#nodes", "#node", cluster.nodes.map((node) => ({ key: node.name, node })), (row, { node }) => {
    write({
      ".name": node.name,
      ".detail": listed(node.name === cluster.node && "this node", node.edge && "edge"),
      ".queued": count(node.queued),
      ".entries": count(node.lag_entries),
      ".seconds": node.lag_seconds.toFixed(1),
    }, row);
    say(".badge", ...standing(node), row);
  });
});
