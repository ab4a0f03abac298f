// @ts-check
// The servers of every upstream.

/**
 * A state that the operator has set counts for more than what checks find.
 * @param {Server} server
 * @returns {[string, Tone]}
 */
function condition({ state, health }) {
  if (state !== "ready") return [state, "warn"];
  return [health, health === "up" ? "good" : "bad"];
}

sections.push(({ stats }) => {
  const all = Object.entries(stats.upstreams).flatMap(([upstream, { servers }]) =>
    Object.entries(servers).map(([name, server]) => ({ key: `${upstream}/${name}`, upstream, name, server })));
  showRows("#servers", "#server", all, (row, { upstream, name, server }) => {
    write({
      ".name": name,
      ".detail": listed(upstream, server.address !== name && server.address, server.backup && "backup"),
      ".active": count(server.active),
      ".requests": count(server.requests),
      ".failures": count(server.failures),
    }, row);
    say(".badge", ...condition(server), row);
  });
});
