// The card for a span (a week, a month, a year or all the data): its figures, daily means and calendar.

import { fatesOf, showCalendar } from "./calendar.js";
import { headline, showLegend } from "./channels.js";
import { Chart, reading } from "./chart.js";
import { $, figure, h, key, patch } from "./dom.js";
import { DAY_S, count, date, exactStamp, fixed, percent, seconds, words } from "./format.js";
import { mean } from "./numbers.js";
import { CLOUD, SUSPECT, VALID } from "./plot.js";
import { lead, link } from "./route.js";
import { SPANS, dayEdges, noon, plusDays } from "./spans.js";
import { Zoom } from "./zoom.js";

export const meansZoom = new Zoom($("means-zoom"));
const chart = new Chart($("means"), meansZoom);

/** Shows the switches and arrows that choose the span. `stored` has the `first` and the `last` date with data. */
export function showSpanControls(span, stored, allPoints) {
  const choice = (kind) => h("a", { href: link({ span: kind }), "aria-current": kind === span.kind ? "true" : null }, kind);
  patch($("spans"), SPANS.map(choice));
  const detail = (name, points) => h("a", { href: link({ points }), "aria-current": Boolean(points) === allPoints ? "true" : null }, name);
  patch($("detail"), detail("Means", null), detail("All points", "all"));
  patch($("means-title"), allPoints ? "Day after day" : "Daily means");
  patch($("span-title"), span.title);
  lead($("span-earlier"), span.from > stored.first && link({ of: plusDays(span.from, -1) }));
  lead($("span-later"), span.to < stored.last && link({ of: plusDays(span.to, 1) }));
}

function showFigures(means, channel) {
  const aod = means.aod[channel.name] ?? [];
  const values = aod.filter((value) => value != null);
  const highest = aod.indexOf(Math.max(...values));
  const fates = fatesOf(means, [...means.date.keys()].filter((row) => means.valid[row] != null));
  patch($("span-figures"),
    values.length > 0 && [
      figure(`Mean AOD, ${channel.label}`, fixed(mean(values), 3)),
      figure("Highest daily mean", fixed(aod[highest], 3), date(seconds(means.date[highest]))),
    ],
    figure("Days with a mean", count(values.length), `of ${count(means.date.length)} observed`),
    fates.all > 0 && figure("Valid", percent(fates.valid, fates.all), fates.faulty > 0 && `${percent(fates.faulty, fates.all)} faulty`));
}

function showChart(means, span, channels) {
  const series = channels.filter(({ name, shown }) => shown && means.aod[name]).map((each) => ({ ...each, y: means.aod[each.name] }));
  const row = (index) => ({ name, label, colour, y }) => ({
    name: label,
    colour,
    value: y[index] == null ? "–" : `${fixed(y[index], 3)} ± ${fixed(means.std[name][index], 3)} of ${means.n[name][index]}`,
  });
  chart.show({
    x: means.date.map(noon), series, span: [noon(span.from), noon(span.to)], daily: true, fromZero: true, least: 0.05,
    lines: span.kind !== "all", longestStep: DAY_S,
    label: `Daily mean AOD by channel, ${span.title}`,
    empty: "All channels are hidden.",
    describe: (index) => reading(date(seconds(means.date[index])), "Mean and standard deviation of the valid values", series.map(row(index))),
  });
  patch($("means-marks"));
}

/** Says what has been left out, if anything. */
function shortfall({ days, days_left_out, observations, time }) {
  const cuts = [days_left_out > 0 && `the last ${days} days`, time.length < observations && `${count(time.length)} of ${count(observations)} observations`];
  return cuts.some(Boolean) && h("span", { class: "tag stand-in" }, `Only ${cuts.filter(Boolean).join(", and ")}: zoom in for the rest`);
}

/** Plots the span's single observations. `points` is null until the API has answered. */
function showPoints(points, whole, span, channels) {
  const series = channels.filter(({ name, shown }) => shown && points?.aod[name]).map((each) => {
    const flags = points.channel_flags[each.name];
    return { ...each, y: points.aod[each.name], flags, kinds: flags.map((bits, index) => (points.flags[index] ? CLOUD : bits ? SUSPECT : VALID)) };
  });
  const row = (index) => ({ label, colour, y, flags }) =>
    ({ name: label, colour, value: fixed(y[index], 3), note: words(points.channel_flag_names[flags[index]]) });
  const verdict = (index) => (points.flags[index] ? `flagged: ${words(points.flag_names[points.flags[index]])}` : "clear");
  chart.show({
    x: points?.time ?? [], series, span: whole, fromZero: true, least: 0.05,
    label: `AOD of every observation by channel, ${span.title}`,
    empty: !points ? "Loading…" : series.length ? "No AOD in this span." : "All channels are hidden.",
    describe: (index) => reading(exactStamp(points.time[index]), verdict(index), series.map(row(index))),
  });
  patch($("means-marks"), points && shortfall(points), key("●", "cloud", "cloud or other flag"), key("×", "", "channel flagged"));
}

/** Shows the card. With `allPoints` the chart has `points` in place of the means. zoom.js explains `solar`. */
export function showMeans({ means, points, span }, { date: chosenDate, allPoints, solar }, channels) {
  $("span-content").hidden = !means;
  if (!means) return;
  const channel = headline(channels, (name) => means.aod[name]);
  const whole = dayEdges(span).map((time) => time + (allPoints ? solar : 0));
  $("means-plot").hidden = !allPoints && !Object.keys(means.aod).length;
  $("means-plot").classList.toggle("whole-row", allPoints);
  meansZoom.fit(whole, !allPoints, solar);
  showFigures(means, channel);
  if (allPoints) showPoints(points, whole, span, channels);
  else showChart(means, span, channels);
  showLegend($("means-channels"), channels);
  showCalendar(means, span, chosenDate, channel.name);
}
