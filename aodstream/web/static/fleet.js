// The list of instruments, worst first.

import { $, h, patch } from "./dom.js";
import { DAY_S, ago, count, fixed, localDate, seconds, signed, stamp, words } from "./format.js";
import { standing, stateWords } from "./heading.js";
import { instrumentLink } from "./route.js";
import { suspicionWords } from "./suspected.js";

const STATES = ["critical", "warning", "uncalibrated", "suspect", "old", "ok", "waiting", "retired"];
const DATED_AFTER_S = DAY_S / 2; // an older AOD is shown with its date
const PAGE = 50; // the number of instruments listed before "Show more"
const FILTER_FROM = 6; // the filter is offered from this many instruments on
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

/** Returns the instruments, the worst state first, each with the page's own word for its state. */
export const worstFirst = ({ instruments, time }) =>
  instruments.map((each) => ({ ...each, state: standing(each, time) }))
    .sort((a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state) || collator.compare(a.name, b.name));

function matching(instruments) {
  const terms = words($("filter").value.toLowerCase()).split(/\s+/);
  return instruments.filter(({ name, station, model, state, alerts, suspected }) => {
    const text = words([name, station, model, stateWords(state), ...alerts, suspected.length ? suspicionWords(suspected) : ""].join(" ").toLowerCase());
    return terms.every((term) => text.includes(term));
  });
}

function row({ name, station, state, alerts, latest, last_observation, suspected }, chosen, now) {
  const value = latest && `AOD ${latest.channel} at ${stamp(latest.time)}`;
  const old = latest && seconds(now) - seconds(latest.time) > DATED_AFTER_S;
  const kinds = [["uncalibrated", "retired"].includes(state) && stateWords(state), ...alerts.map(words)].filter(Boolean);
  return h("li", { "data-key": name },
    h("a", { href: instrumentLink(name), class: state, "aria-current": name === chosen ? "true" : null },
      h("i", { class: "lamp", role: "img", "aria-label": stateWords(state) }),
      h("b", {}, name),
      h("span", { class: old ? "value past" : "value", title: value }, latest && fixed(latest.aod, 3)),
      h("small", {}, `${station} · ${last_observation ? ago(last_observation, now) : "no data yet"}`),
      old && h("small", { class: "dated" }, `AOD of ${localDate(seconds(latest.time))}`),
      kinds.length > 0 && h("small", { class: "kinds" }, kinds.join(", ")),
      suspected.length > 0 && h("small", { class: "kinds suspect" }, `${suspicionWords(suspected)}, ${signed(suspected[0].change_pct, 1)}\u00a0%`)));
}

export function showFleet(status, chosen) {
  redraw = () => showFleet(status, chosen);
  const all = worstFirst(status);
  const found = matching(all);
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
