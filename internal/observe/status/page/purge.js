// @ts-check
// The purge box.

/**
 * By the choice under "By". One without an example takes no value, and one with allHosts no host.
 * @type {Record<string, {hint: string, example?: string, allHosts?: boolean, matchesAll?: RegExp}>}
 */
const purgeKinds = {
  prefix: { hint: "Objects whose path and query start with this.", example: "/img/", matchesAll: /^\/$/ },
  path: { hint: "Objects with this path, whatever their query.", example: "/index.html" },
  glob: { hint: "Objects whose path matches. * stays within a segment, and ** does not.", example: "/img/**/*.png", matchesAll: /^[/*]*\*\*[/*]*$/ },
  regex: { hint: "Objects whose path matches this RE2 expression.", example: "\\.(css|js)$", matchesAll: /^[\^/.*+()$]+$/ },
  tag: { hint: "Objects with any of these values in Surrogate-Key or Cache-Tag.", example: "news sport" },
  name: { hint: "The objects of a rule or a route.", example: "its name", allHosts: true, matchesAll: /^\*$/ },
  host: { hint: "All objects of one host." },
  everything: { hint: "All objects of all hosts.", allHosts: true },
};

const purgeBox = {
  by: find("#purge-by", HTMLSelectElement),
  value: find("#purge-value", HTMLInputElement),
  host: find("#purge-host", HTMLInputElement),
  soft: find("#purge-soft", HTMLInputElement),
  values: find("#purge-values", HTMLInputElement),
  send: find("#purge-send", HTMLButtonElement),
};

/**
 * The key-value routes and their rules, whose values a purge by name removes without being told the mode.
 * @type {string[]}
 */
let valueNames = [];

function arrangePurgeBox() {
  const { by, value, host } = purgeBox;
  const kind = purgeKinds[by.value];
  value.disabled = !kind.example;
  value.placeholder = kind.example ?? "";
  host.disabled = Boolean(kind.allHosts);
  host.required = by.value === "host";
  host.placeholder = host.required ? "example.com" : "every host";
  write({ "#purge-hint": kind.hint });
}

/** @returns {Record<string, string>} */
function purgeFields() {
  const { by, value, host, soft, values } = purgeBox;
  return {
    ...(value.disabled ? {} : { [by.value]: value.value.trim() }),
    // Left out, it would default to the host in the address bar for some selectors.
    "nuster-host": (!host.disabled && host.value.trim()) || "*",
    mode: values.checked ? "nosql" : "cache",
    soft: String(soft.checked),
  };
}

/**
 * @param {Record<string, string>} fields
 * @returns {[string, string] | undefined} A question and what hangs on it, for a purge that a slip would make costly.
 */
function purgeWarning(fields) {
  if (fields.mode === "nosql" || valueNames.includes(fields.name)) {
    return ["Delete key-value data?", "Values have no origin to be fetched from again."];
  }
  const by = purgeBox.by.value;
  if (fields["nuster-host"] === "*" && (!fields[by] || purgeKinds[by].matchesAll?.test(fields[by]))) {
    return ["Purge everything?", "The origins get all the traffic until the cache is fresh again."];
  }
  return undefined;
}

/** @param {SubmitEvent} event */
async function purge(event) {
  event.preventDefault();
  if (purgeBox.send.ariaDisabled) return;
  const fields = purgeFields();
  const warning = purgeWarning(fields);
  if (warning && !(await confirmed(...warning, "Purge"))) {
    say("#purged", "Nothing was purged.", "");
    return;
  }
  // A button that is really disabled loses the focus.
  purgeBox.send.ariaDisabled = "true";
  say("#purged", "Purging…", "");
  try {
    const response = await command("DELETE", fields);
    const objects = counted(Number(response.headers.get("Purged")), "object");
    const outcome = fields.soft === "true" ? `Marked ${objects} as stale.` : `Purged ${objects}.`;
    say("#purged", outcome + reach(response), reach(response) ? "warn" : "good");
  } catch (error) {
    say("#purged", explain(error), "bad");
  }
  purgeBox.send.ariaDisabled = null;
}

find("#purge", HTMLFormElement).onsubmit = purge;
purgeBox.by.onchange = arrangePurgeBox;
arrangePurgeBox();

sections.push(({ stats }) => {
  valueNames = Object.entries(stats.routes).flatMap(([name, route]) => (route.kv ? [name, ...Object.keys(route.rules)] : []));
  find("#purge-values-label", HTMLElement).hidden = valueNames.length === 0;
  purgeBox.values.checked &&= valueNames.length > 0;
});
