// @ts-check
// Polling, and the state of the link to the server.

const pollInterval = 1000;

let paused = false;

/** Counts requests for a reading, so that a slow answer cannot undo a later one. */
let turn = 0;

/** @param {Reading} reading */
function showReading(reading) {
  if (!paused) say("#link", reading.stats.draining ? "Draining" : "Live", reading.stats.draining ? "warn" : "good");
  write({ "#trouble": "" });
  find("main", HTMLElement).classList.remove("stale");
  for (const show of sections) show(reading);
}

/** @param {unknown} error */
function showTrouble(error) {
  const refused = error instanceof Refusal;
  const cause = refused ? `The server refuses to report: ${error.message}.` : "The server cannot be reached.";
  say("#link", refused ? "Refused" : "Unreachable", "bad");
  write({ "#trouble": `${cause} The figures below are old. This page keeps trying.` });
  find("main", HTMLElement).classList.add("stale");
  interrupted = true;
}

async function refresh() {
  const mine = ++turn;
  await read().then(
    (reading) => mine === turn && showReading(reading),
    (error) => mine === turn && showTrouble(error),
  );
}

function poll() {
  (paused ? Promise.resolve() : refresh()).finally(() => setTimeout(poll, pollInterval));
}

function togglePause() {
  paused = !paused;
  interrupted = true;
  turn++;
  write({ "#pause": paused ? "Resume" : "Pause" });
  say("#link", paused ? "Paused" : "Connecting", "");
}

document.title = `Larder at ${location.host}`;
write({ "#where": location.host });
find("#pause", HTMLElement).onclick = togglePause;
poll();
