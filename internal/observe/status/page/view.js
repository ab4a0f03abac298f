// @ts-check
// What every section draws with. Whatever comes from the server is set as text.

/** @typedef {"good" | "warn" | "bad" | ""} Tone */

/**
 * Each is called with every reading. A section is a script that adds itself here.
 * @type {((reading: Reading) => void)[]}
 */
const sections = [];

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} within
 * @returns {T}
 */
function find(selector, type, within = document) {
  const element = within.querySelector(selector);
  if (!(element instanceof type)) throw new Error(`the page lacks ${selector}`);
  return element;
}

/**
 * Leaves text alone that has not changed, so that a selection lasts and a screen reader does not repeat it.
 * @param {Record<string, string>} texts By selector.
 * @param {ParentNode} within
 */
function write(texts, within = document) {
  for (const [selector, text] of Object.entries(texts)) {
    const element = find(selector, HTMLElement, within);
    if (element.textContent !== text) element.textContent = text;
  }
}

/**
 * @param {string} selector
 * @param {string} text
 * @param {Tone} tone
 * @param {ParentNode} within
 */
function say(selector, text, tone, within = document) {
  write({ [selector]: text }, within);
  find(selector, HTMLElement, within).dataset.tone = tone;
}

/**
 * Gives a list one copy of a template for each item. A row stays with its key, and so keeps the keyboard's focus.
 * @template {{key: string}} T
 * @param {string} listSelector
 * @param {string} templateSelector
 * @param {T[]} items
 * @param {(row: HTMLElement, item: T) => void} fill
 */
function showRows(listSelector, templateSelector, items, fill) {
  const list = find(listSelector, HTMLElement);
  const blank = find("*", HTMLElement, find(templateSelector, HTMLTemplateElement).content);
  const rows = new Map(Array.from(list.children, (row) => [row.getAttribute("data-key"), row]));
  const keys = new Set(items.map((item) => item.key));
  for (const [key, row] of rows) {
    if (!keys.has(key ?? "")) row.remove();
  }
  items.forEach((item, place) => {
    const row = /** @type {HTMLElement} */ (rows.get(item.key) ?? document.importNode(blank, true));
    row.dataset.key = item.key;
    fill(row, item);
    if (list.children[place] !== row) list.insertBefore(row, list.children[place] ?? null);
  });
}

/**
 * @param {string} question
 * @param {string} consequence
 * @param {string} action
 * @returns {Promise<boolean>}
 */
function confirmed(question, consequence, action) {
  const dialog = find("#confirm", HTMLDialogElement);
  write({ "#confirm-title": question, "#confirm-text": consequence, "#confirm-yes": action });
  find("#confirm-yes", HTMLElement).onclick = () => dialog.close("yes");
  find("#confirm-no", HTMLElement).onclick = () => dialog.close();
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 }).format;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;
const percent = new Intl.NumberFormat("en", { style: "percent", maximumFractionDigits: 1 }).format;

/** @type {(n: number) => string} */
const count = (n) => (n < 1e6 ? whole(n) : compact(n));

/** @type {(n: number, one: string, many?: string) => string} */
const counted = (n, one, many = `${one}s`) => `${count(n)} ${n === 1 ? one : many}`;

/** @type {(...parts: (string | false | undefined)[]) => string} */
const listed = (...parts) => parts.filter(Boolean).join(" · ");

/**
 * @param {number} bytes
 * @returns {string}
 */
function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  const scaled = bytes / 1024 ** power;
  return `${Number(scaled.toFixed(scaled < 100 ? 1 : 0))} ${units[power]}`;
}
