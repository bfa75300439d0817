// The calendar: which days have data, and what became of their observations.

import { $, h, patch } from "./dom.js";
import { MONTHS, count, date, fixed, monthYear, percent, seconds } from "./format.js";
import { sum } from "./numbers.js";
import { dayLink, link } from "./route.js";
import { datesOf, weekday } from "./spans.js";

const WEEKDAYS = "Mon Tue Wed Thu Fri Sat Sun".split(" ");
const FATES = { valid: "valid", faulty: "faulty", uncalibrated: "uncalibrated", cloudy: "cloudy or too low" };

/** Counts the observations in these rows of `means` by their fate: valid, faulty, uncalibrated or cloudy. */
export function fatesOf(means, rows) {
  const total = (name) => sum(rows.map((row) => means[name][row] ?? 0));
  const [all, valid, faulty] = ["observations", "valid", "faulty"].map(total);
  const uncalibrated = Math.min(total("uncalibrated"), all - valid - faulty);
  return { all, valid, faulty, uncalibrated, cloudy: all - valid - faulty - uncalibrated };
}

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}

/** Returns the cell of a day or a month, from its rows of `means`. It is filled from below by each fate's share. */
function cell(means, rows, { title, href, current, column }, ...content) {
  const place = { "data-key": title, "--column": column };
  if (!rows) return h("span", { ...place, class: "cell gap", title: `${title}: no data` }, h("i"), content);
  const known = rows.filter((row) => means.valid[row] != null);
  const fates = fatesOf(means, known);
  const present = Object.keys(FATES).filter((fate) => fates[fate] > 0);
  const shares = present.map((fate) => `${percent(fates[fate], fates.all)} ${FATES[fate]}`).join(", ");
  const label = `${title}: ${known.length ? `${count(fates.all)} observations, ${shares}` : "not summed up yet"}`;
  // The Tab key stops only at the chosen day. The arrow buttons and the date field reach the others.
  const focus = { "aria-current": current ? "date" : null, tabindex: current ? 0 : -1 };
  return h("a", { ...place, ...focus, class: "cell", href, title: label, "aria-label": label },
    h("i", {}, present.map((fate) => h("u", { class: fate, "--share": fates[fate] / fates.all }))), content);
}

/** Draws the calendar of a span. In a week or a month, each day also shows the daily mean of `channel`. */
export function showCalendar(means, span, chosen, channel) {
  const rowsBy = (length) => grouped(means.date.keys(), (row) => means.date[row].slice(0, length));
  const [byDay, byMonth] = [rowsBy("2024-05-03".length), rowsBy("2024-05".length)];
  const heading = (text) => h("small", { "data-key": text }, text);
  const dayOfMonth = (day) => Number(day.slice(8));

  const dayCell = (day, column, ...content) =>
    cell(means, byDay.get(day), { title: date(seconds(day)), href: dayLink(day), current: day === chosen, column }, content);
  const monthCell = (month) =>
    cell(means, byMonth.get(month), {
      title: monthYear(seconds(month)), href: link({ span: "month", of: `${month}-01` }), current: chosen.startsWith(month),
    });
  const weeks = () => [
    WEEKDAYS.map(heading),
    datesOf(span).map((day) => {
      const aod = means.aod[channel]?.[byDay.get(day)?.[0]];
      return dayCell(day, weekday(day) + 1, h("small", {}, dayOfMonth(day)), h("b", {}, aod != null && fixed(aod, 2)));
    }),
  ];
  const months = () => datesOf(span).map((day) => [
    dayOfMonth(day) === 1 && heading(MONTHS[new Date(day).getUTCMonth()]),
    dayCell(day, dayOfMonth(day) + 1),
  ]);
  const years = () => [
    heading(""),
    MONTHS.map(heading),
    [...new Set(datesOf(span).map((day) => day.slice(0, 4)))].map((year) =>
      [heading(year), MONTHS.map((_, index) => monthCell(`${year}-${String(index + 1).padStart(2, "0")}`))]),
  ];

  const layout = { week: weeks, month: weeks, year: months, all: years }[span.kind];
  $("calendar").className = layout.name;
  patch($("calendar"), layout());
  const fates = fatesOf(means, [...means.date.keys()]);
  const key = (fate, meaning) => h("span", {}, h("i", { class: `key ${fate}` }), meaning);
  patch($("fates"),
    Object.entries(FATES).map(([fate, meaning]) => (fate !== "uncalibrated" || fates[fate] > 0) && key(fate, meaning)),
    key("gap", "no data"));
}
