// @ts-check
// Rates from the differences between readings, and totals.

/**
 * No older than chartSpan, and no closer together than shortestStep.
 * @type {{time: number, requests: number, hits: number, ratio: number}[]}
 */
let samples = [];

/** A switch brings an early reading, and a rate over a few milliseconds would be noise. */
const shortestStep = 500;

/**
 * The reading that the next is compared with.
 * @type {Reading | undefined}
 */
let baseline;

/** Whether readings have been missed since the baseline. */
let interrupted = false;

/**
 * A write to a key-value route can be neither a hit nor a miss.
 * @type {(route: Route) => number}
 */
const lookups = (route) => route.gets ?? route.requests;

/**
 * @param {Stats} stats
 * @param {(route: Route) => number} counter
 * @returns {number}
 */
function total(stats, counter) {
  return Object.values(stats.routes).reduce((sum, route) => sum + counter(route), 0);
}

/**
 * Leaves out routes that a reload has added or removed, which would look like a burst or a restart.
 * @param {Stats} before
 * @param {Stats} after
 * @param {(route: Route) => number} counter
 * @returns {number[]} By how much the counter has grown on each route.
 */
function growth(before, after, counter) {
  const lasting = Object.keys(after.routes).filter((name) => Object.hasOwn(before.routes, name));
  return lasting.map((name) => counter(after.routes[name]) - counter(before.routes[name]));
}

/** @param {Reading} reading */
function record(reading) {
  const { stats, time } = reading;
  const before = baseline ?? reading;
  if (baseline && time - before.time < shortestStep) return;
  const restarted = growth(before.stats, stats, (route) => route.requests).some((n) => n < 0);
  if (restarted) {
    write({ "#restart": `The server has restarted: its counters went down at ${new Date().toLocaleTimeString()}.` });
  }
  const known = baseline && !restarted && !interrupted;
  /** @type {(counter: (route: Route) => number) => number} */
  const rate = (counter) => (known ? (1000 * growth(before.stats, stats, counter).reduce((a, b) => a + b, 0)) / (time - before.time) : NaN);
  const hits = rate((route) => route.hits);
  samples = samples.filter((sample) => time - sample.time <= chartSpan);
  samples.push({ time, requests: rate((route) => route.requests), hits, ratio: hits / rate(lookups) });
  baseline = reading;
  interrupted = false;
}

/** @type {(value: number, format: (value: number) => string) => string} */
const orDash = (value, format) => (Number.isFinite(value) ? format(value) : "–");

/** @param {Reading} reading */
function showCharts({ stats }) {
  /** @type {(name: "requests" | "hits" | "ratio") => Point[]} */
  const series = (name) => samples.map((sample) => ({ time: sample.time, value: sample[name] }));
  const peak = Math.max(...samples.map((sample) => sample.requests || 0));
  drawChart("#rate-chart", { all: series("requests"), hits: series("hits") }, roundUp(peak), compact);
  drawChart("#ratio-chart", { hits: series("ratio") }, 1, percent);
  const latest = samples[samples.length - 1];
  write({
    "#rate": orDash(latest.requests, whole),
    "#ratio": orDash(latest.ratio, percent),
    "#ratio-ever": `${orDash(total(stats, (route) => route.hits) / total(stats, lookups), percent)} since the start`,
  });
}

/** @param {Reading} reading */
function showTotals({ stats }) {
  write({
    "#requests": whole(total(stats, (route) => route.requests)),
    "#sent": size(total(stats, (route) => route.bytes)),
    "#sent-hits": size(total(stats, (route) => route.hit_bytes)),
    "#connections": whole(stats.connections),
  });
}

sections.push(record, showCharts, showTotals);
