// @ts-check
// How full each tier of each zone is.

/** @typedef {{key: string, name: string, kind: string, used: number, limit: number, detail: string, alarm: [string, Tone]}} Tier */

/**
 * @param {[string, Zone]} entry
 * @returns {Tier[]}
 */
function tiersOf([name, { kv, memory, disk }]) {
  /** @type {Tier[]} */
  const tiers = [{
    // The index takes the difference between capacity and size, so a full zone never reaches its size.
    key: `${name} memory`, name, kind: listed("memory", kv && "key-value"), used: memory.used, limit: memory.capacity,
    detail: listed(counted(memory.entries, "entry", "entries"), `${count(memory.evictions)} evicted`), alarm: ["", ""],
  }];
  if (disk) {
    tiers.push({
      key: `${name} disk`, name, kind: listed("disk", kv && "key-value"), used: disk.used, limit: disk.size,
      detail: listed(counted(disk.records, "record"), `${count(disk.evictions)} evicted`),
      alarm: disk.failing ? ["failing", "bad"] : [disk.loaded ? "" : "loading", "warn"],
    });
  }
  return tiers;
}

sections.push(({ stats }) => {
  showRows("#zones", "#tier", Object.entries(stats.zones).flatMap(tiersOf), (row, tier) => {
    const fill = tier.limit ? `${size(tier.used)} of ${size(tier.limit)}` : size(tier.used);
    write({ ".name": tier.name, ".kind": tier.kind, ".fill": fill, ".detail": tier.detail }, row);
    say(".badge", ...tier.alarm, row);
    const share = tier.limit ? Math.min(100, (100 * tier.used) / tier.limit) : 0;
    const meter = find(".meter", HTMLElement, row);
    Object.assign(meter, { ariaLabel: tier.key, ariaValueNow: share.toFixed(1), ariaValueText: fill });
    find("div", HTMLElement, meter).style.width = `${share}%`;
  });
});
