// The instrument's response from day to day, by each witness and by Langley lines.

import { showLegend } from "./channels.js";
import { Chart, reading } from "./chart.js";
import { $, h } from "./dom.js";
import { DAY_S, date, seconds, signed, words } from "./format.js";
import { median } from "./numbers.js";

const LANGLEY = "langley";
const TITLES = {
  reference: "Against the reference",
  neighbour: "Against its neighbours",
  twin: "Against its twin channels",
  shape: "Against the other channels",
  pyrheliometer: "Against the broadband beam",
  history: "Against its own history",
  [LANGLEY]: "Langley lines",
};
const ORDINARY_PCT = 15; // a day of blocked beam must not flatten a drift of a few per cent

const figures = new Map();

function figureOf(name) {
  if (!figures.has(name)) {
    const area = h("div", { class: "chart" });
    const title = TITLES[name] ?? words(name);
    const element = h("figure", { "data-witness": name }, h("figcaption", {}, title), area);
    $("drift").append(element);
    figures.set(name, { element, title, chart: new Chart(area) });
  }
  return figures.get(name);
}
Object.keys(TITLES).forEach(figureOf);

/** By witness, its points in time order: `{time, title, values}`. */
function evidence(days) {
  const found = new Map();
  const add = (name, time, title, values) => {
    if (!Object.keys(values).length) return;
    if (!found.has(name)) found.set(name, []);
    found.get(name).push({ time, title, values });
  };
  for (const day of days) {
    const midnight = seconds(day.date);
    for (const [name, values] of Object.entries(day.response_pct ?? {})) add(name, midnight + DAY_S / 2, date(midnight), values);
    for (const { half, change_pct } of day.langleys ?? []) {
      const [share, word] = half === "am" ? [0.3, "morning"] : [0.7, "afternoon"];
      add(LANGLEY, midnight + share * DAY_S, `${date(midnight)}, ${word}`, change_pct);
    }
  }
  return found;
}

export function showDrift(days, channels, spanDays) {
  const recent = (days ?? []).filter((day) => seconds(days.at(-1).date) - seconds(day.date) < spanDays * DAY_S);
  const found = evidence(recent);
  $("no-drift").hidden = found.size > 0 || !days;
  showLegend($("drift-channels"), found.size ? channels : []);
  for (const name of found.keys()) figureOf(name);
  for (const [name, { element }] of figures) element.hidden = !found.has(name);
  const times = [...found.values()].flatMap((points) => [points[0].time, points.at(-1).time]);
  const span = [Math.min(...times), Math.max(...times)];
  for (const [name, points] of found) {
    const { chart, title } = figureOf(name);
    const series = channels
      .filter(({ shown }) => shown)
      .map((channel) => ({ ...channel, y: points.map(({ values }) => values[channel.name] ?? null) }));
    const typical = series.map(({ y }) => Math.abs(median(y)));
    const row = (index) => ({ name, colour, y }) => ({ name, colour, value: y[index] == null ? "–" : `${signed(y[index], 1)} %` });
    chart.show({
      x: points.map(({ time }) => time), series, span, daily: true, lines: name !== LANGLEY, fromZero: true, least: 4,
      outlier: Math.max(ORDINARY_PCT, 2 * Math.max(...typical)),
      label: `${title}, change of response in per cent`,
      empty: "Nothing for the channels shown",
      describe: (index) => reading(points[index].title, null, series.map(row(index))),
    });
  }
}
