// Choosing a day or a night: the arrows, the picker and the strip of clear shares.

import { $, h, onChange, patch } from "./dom.js";
import { date, dayMonth, percent, seconds } from "./format.js";
import { link } from "./route.js";

const order = ({ date, body }) => `${date} ${body === "moon" ? 1 : 0}`;
const title = (period) => `${date(seconds(period.date))}${period.body === "moon" ? ", night" : ""}`;

const targets = {};
for (const id of ["earlier", "later", "latest"]) {
  $(id).addEventListener("click", () => targets[id] && location.assign(targets[id]));
}
$("picker").addEventListener("change", ({ target }) => location.assign(target.value));

function bar(instrument, period, current) {
  const { observations, clear = 0, body } = period;
  const label = `${title(period)}: ${observations ? `${percent(clear, observations)} clear` : "not summed up yet"}`;
  const attributes = { href: link(instrument, period), class: body, title: label, "aria-label": label };
  // One stop for the Tab key, however many days there are: the arrows and the picker reach the rest.
  return h("a", { ...attributes, "data-key": order(period), "aria-current": current ? "date" : null, tabindex: current ? 0 : -1 },
    h("i", observations ? { "--share": clear / observations } : { class: "unknown" }),
    body === "moon" ? "night" : dayMonth(seconds(period.date)));
}

const reveal = onChange(() => {
  const [strip, current] = [$("strip"), $("strip").querySelector("[aria-current]")];
  if (!current) return;
  const left = current.offsetLeft - strip.scrollLeft;
  if (left < 0 || left + current.offsetWidth > strip.clientWidth) strip.scrollLeft = current.offsetLeft - strip.clientWidth / 2;
});

/** `days` are oldest first. `following` says that the chosen one is simply the newest. */
export function showCalendar(instrument, days, chosenDate, body, following) {
  $("calendar").hidden = $("days").hidden = !days?.length;
  if (!days?.length) return;
  const chosen = { date: chosenDate, body };
  const isChosen = (period) => order(period) === order(chosen);
  const earlier = days.findLast((period) => order(period) < order(chosen));
  const later = days.find((period) => order(period) > order(chosen));
  targets.earlier = earlier && link(instrument, earlier);
  targets.later = later && link(instrument, later);
  targets.latest = !following && link(instrument);
  // Not `disabled`, which would drop the keyboard's focus at either end.
  for (const [id, target] of Object.entries(targets)) $(id).setAttribute("aria-disabled", !target);

  const option = (period, text) => h("option", { value: link(instrument, period), "data-key": order(period) }, text);
  patch($("picker"),
    !days.some(isChosen) && option(chosen, chosenDate),
    days.map((period) => option(period, title(period))).reverse());
  $("picker").value = link(instrument, chosen);
  patch($("strip"), days.map((period) => bar(instrument, period, isChosen(period))));
  reveal(link(instrument, chosen));
}
