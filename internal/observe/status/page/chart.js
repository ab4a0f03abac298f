// @ts-check
// Line charts of the recent past.

/** @typedef {{time: number, value: number}} Point A value of NaN breaks the line. */

const chartMinutes = 2;
const chartSpan = chartMinutes * 60_000;

/**
 * @param {number} peak
 * @returns {number} A round number that is no less, and whose half is whole.
 */
function roundUp(peak) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return unit * ([2, 4, 6, 8].find((step) => step * unit >= peak) ?? 10);
}

/**
 * @param {Point[]} points
 * @param {number} top
 * @returns {{line: string, area: string}} Path data for a box of 100 by 100, with the last point at its right edge.
 */
function trace(points, top) {
  const now = points.at(-1)?.time ?? 0;
  /** @type {[number, number][][]} */
  const runs = [[]];
  for (const { time, value } of points) {
    if (Number.isNaN(value)) runs.push([]);
    else runs[runs.length - 1].push([100 - (100 * (now - time)) / chartSpan, 100 - (100 * value) / top]);
  }
  const drawn = runs.filter((run) => run.length > 0);
  return {
    // With round caps, "h0" makes a dot of a lone point.
    line: drawn.map((run) => `M${run.join(" ")}h0`).join(""),
    area: drawn.map((run) => `M${run.join(" ")}V100H${run[0][0]}Z`).join(""),
  };
}

/**
 * @param {string} selector
 * @param {Record<string, Point[]>} series By class. The first is described for those who cannot see it.
 * @param {number} top
 * @param {(value: number) => string} format
 */
function drawChart(selector, series, top, format) {
  const chart = find(selector, HTMLElement);
  chart.replaceChildren(find("#chart", HTMLTemplateElement).content.cloneNode(true));
  write({ ".top": format(top), ".middle": format(top / 2), ".then": `${chartMinutes} minutes ago` }, chart);
  const svg = find("svg", SVGSVGElement, chart);
  for (const [name, points] of Object.entries(series)) {
    for (const [part, data] of Object.entries(trace(points, top))) {
      const path = document.createElementNS(svg.namespaceURI, "path");
      path.setAttribute("class", `${name} ${part}`);
      path.setAttribute("d", data);
      svg.append(path);
    }
  }
  const values = Object.values(series)[0].map((point) => point.value).filter(Number.isFinite);
  const range = values.length ? `from ${format(Math.min(...values))} to ${format(Math.max(...values))}` : "no data";
  chart.ariaLabel = `Chart of the last ${chartMinutes} minutes: ${range}`;
}
