// The list of instruments, worst first.

import { $, h, patch } from "./dom.js";
import { ago, count, fixed, stamp, words } from "./format.js";
import { standing, stateWords } from "./heading.js";
import { instrumentLink } from "./route.js";

const STATES = ["critical", "warning", "old", "ok", "waiting"];
const PAGE = 50;
const FILTER_FROM = 6;
const collator = new Intl.Collator("en", { numeric: true });

let limit = PAGE;
let redraw = () => {};

$("filter").addEventListener("input", () => {
  limit = PAGE;
  redraw();
});
$("more").addEventListener("click", () => {
  limit += 4 * PAGE;
  redraw();
});

export const worstFirst = (instruments) =>
  [...instruments].sort((a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state) || collator.compare(a.name, b.name));

function matching(instruments) {
  const terms = words($("filter").value.toLowerCase()).split(/\s+/);
  return instruments.filter(({ name, station, model, state, alerts }) => {
    const text = words([name, station, model, state, ...alerts].join(" ").toLowerCase());
    return terms.every((term) => text.includes(term));
  });
}

function row({ name, station, state, alerts, latest, last_observation }, chosen, now) {
  const value = latest && `AOD ${latest.channel} at ${stamp(latest.time)}`;
  return h("li", { "data-key": name },
    h("a", { href: instrumentLink(name), class: state, "aria-current": name === chosen ? "true" : null },
      h("i", { class: "lamp", role: "img", "aria-label": stateWords(state) }),
      h("b", {}, name),
      h("span", { class: "value", title: value }, latest && fixed(latest.aod, 3)),
      h("small", {}, `${station} · ${last_observation ? ago(last_observation, now) : "no data yet"}`),
      alerts.length > 0 && h("small", { class: "kinds" }, alerts.map(words).join(", "))));
}

export function showFleet(status, chosen) {
  redraw = () => showFleet(status, chosen);
  const all = status.instruments.map((each) => ({ ...each, state: standing(each, status.time) }));
  const found = worstFirst(matching(all));
  const share = (state) => {
    const total = all.filter((each) => each.state === state).length;
    return total > 0 && h("span", { class: `state ${state}` }, `${count(total)} ${stateWords(state)}`);
  };
  patch($("tally"), STATES.map(share));
  $("filter").hidden = all.length < FILTER_FROM && !$("filter").value;
  patch($("instruments"),
    found.slice(0, limit).map((each) => row(each, chosen, status.time)),
    all.length > 0 && !found.length && h("li", { class: "empty" }, "Nothing matches."));
  $("more").hidden = found.length <= limit;
  patch($("more"), `Show more (${count(found.length - limit)} left)`);
}
