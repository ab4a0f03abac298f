// @ts-check
// The manager's API, as far as the page uses it.

/**
 * @typedef {{kv: boolean, requests: number, gets?: number, hits: number, bytes: number, hit_bytes: number,
 *   rules: Record<string, {hits: number}>}} Route
 * @typedef {{size: number, capacity: number, used: number, entries: number, evictions: number}} Memory
 * @typedef {{size: number, used: number, records: number, evictions: number, loaded: boolean, failing: boolean}} Disk
 * @typedef {{kv: boolean, memory: Memory, disk?: Disk}} Zone
 * @typedef {{address: string, backup: boolean, state: string, health: string, active: number, requests: number,
 *   failures: number}} Server
 * @typedef {{name: string, edge: boolean, lag_entries: number, lag_seconds: number, silent_seconds: number,
 *   queued: number}} Member
 * @typedef {{node: string, redis_reachable: boolean, queued: number, nodes: Member[]}} Cluster
 * @typedef {{draining: boolean, connections: number, routes: Record<string, Route>, zones: Record<string, Zone>,
 *   upstreams: Record<string, {servers: Record<string, Server>}>, cluster?: Cluster}} Stats
 * @typedef {{name: string, route: string, enabled: boolean, ttl: string, memory: boolean, disk: string, path?: string,
 *   if?: string, unless?: string}} Rule
 * @typedef {{stats: Stats, rules: Rule[], time: number}} Reading The time is in milliseconds.
 */

// The origin is spelt out: a relative URL would inherit a password from the address bar, which fetch refuses, and a
// path that starts with two slashes would name another host.
const managerURL = location.origin + location.pathname.replace(/\/+[^/]+\/*$/, "");

/** An answer other than success. Any other error leaves open whether the request had its effect. */
class Refusal extends Error {}

/**
 * @param {string} path
 * @param {RequestInit} request
 * @returns {Promise<Response>}
 */
async function ask(path, request) {
  const response = await fetch(managerURL + path, { ...request, cache: "no-store", redirect: "error" });
  if (!response.ok) {
    throw new Refusal(`${(await response.text()).trim().slice(0, 500)} (${response.status})`);
  }
  return response;
}

/** @returns {Promise<Reading>} */
async function read() {
  const signal = AbortSignal.timeout(5000);
  const stats = await (await ask("/stats", { signal })).json();
  const time = performance.now();
  // The statistics have the rules by name, and so not their order.
  return { stats, time, rules: await (await ask("/rules", { signal })).json() };
}

/**
 * Sends a request whose arguments are headers. Fetch takes their values as bytes, so text goes as UTF-8.
 * @param {string} method
 * @param {Record<string, string>} fields
 * @returns {Promise<Response>}
 */
function command(method, fields) {
  const headers = new Headers();
  for (const [name, value] of Object.entries(fields)) {
    headers.set(name, Array.from(new TextEncoder().encode(value), (byte) => String.fromCharCode(byte)).join(""));
  }
  // Without the slash, a browser would take the password to be for the whole site (RFC 7617 2.2).
  return ask("/", { method, headers });
}

/**
 * @param {Response} response To a command.
 * @returns {string} What to add to its outcome.
 */
function reach(response) {
  return response.headers.get("Cluster") === "queued" ? " Redis is away, so the other nodes have not been reached." : "";
}

/**
 * @param {unknown} error What a command threw.
 * @returns {string}
 */
function explain(error) {
  return error instanceof Refusal ? `The server says: ${error.message}` : "No answer came, so this may not have been done.";
}
