// @ts-check
// The rules, and their switches. A switch shows what the server last said, never what was asked of it.

/**
 * @param {string} name
 * @param {boolean} on
 * @param {Rule[]} rules
 */
async function switchRule(name, on, rules) {
  // To the manager, a name that a route has too means all of that route's rules.
  const others = rules.filter((rule) => rule.route === name && rule.name !== name && rule.enabled !== on);
  const consequence = `A route is also named ${name}, so this switches ${others.map((rule) => rule.name).join(", ")} as well.`;
  if (others.length > 0 && !(await confirmed("Switch a whole route?", consequence, "Switch"))) return;
  try {
    const caveat = reach(await command("POST", { name, state: on ? "enable" : "disable" }));
    say("#switched", `The rule ${name} is ${on ? "on" : "off"}.${caveat}`, caveat ? "warn" : "good");
  } catch (error) {
    say("#switched", explain(error), "bad");
  }
  await refresh();
}

sections.push(({ stats, rules }) => {
  showRows("#rules", "#rule", rules.map((rule) => ({ key: rule.name, rule })), (row, { rule }) => {
    write({
      ".name": rule.name,
      ".detail": listed(rule.path, rule.if && `if ${rule.if}`, rule.unless && `unless ${rule.unless}`),
      ".route": rule.route,
      ".place": listed(rule.memory && "memory", rule.disk !== "off" && "disk"),
      ".ttl": rule.ttl,
      // A rule may have been added between the two requests of a reading.
      ".hits": count(stats.routes[rule.route]?.rules?.[rule.name]?.hits ?? 0),
    }, row);
    row.classList.toggle("off", !rule.enabled);
    const button = find("button", HTMLButtonElement, row);
    button.ariaLabel = `Rule ${rule.name}`;
    button.ariaChecked = String(rule.enabled);
    button.onclick = () => switchRule(rule.name, !rule.enabled, rules);
  });
});
