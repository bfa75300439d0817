// A week, a month, a year or all: its figures, its daily means and its calendar.

import { fatesOf, showCalendar } from "./calendar.js";
import { headline, showLegend } from "./channels.js";
import { Chart, reading } from "./chart.js";
import { $, figure, h, patch } from "./dom.js";
import { DAY_S, count, date, fixed, percent, seconds } from "./format.js";
import { mean } from "./numbers.js";
import { lead, link } from "./route.js";
import { SPANS, noon, plusDays } from "./spans.js";

const chart = new Chart($("means"));

/** `stored` has the `first` and the `last` date with data. */
export function showSpanControls(span, stored) {
  const choice = (kind) => h("a", { href: link({ span: kind }), "aria-current": kind === span.kind ? "true" : null }, kind);
  patch($("spans"), SPANS.map(choice));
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
  showLegend($("means-channels"), channels);
}

export function showMeans(means, span, chosenDate, channels) {
  $("span-content").hidden = !means;
  if (!means) return;
  const channel = headline(channels, (name) => means.aod[name]);
  $("means-plot").hidden = !Object.keys(means.aod).length;
  showFigures(means, channel);
  showChart(means, span, channels);
  showCalendar(means, span, chosenDate, channel.name);
}
