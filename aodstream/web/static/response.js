// The instrument's response from day to day: the estimate with its band, and the evidence behind it.

import { showLegend } from "./channels.js";
import { Panels, reading } from "./chart.js";
import { $, h, patch } from "./dom.js";
import { DAY_S, date, fixed, seconds, signed, words } from "./format.js";
import { median } from "./numbers.js";
import { noon } from "./spans.js";

const TITLES = {
  reference: "Against the reference",
  neighbour: "Against its neighbours",
  twin: "Against its twin channels",
  star_pairs: "High against low stars",
  shape: "Against the other channels",
  pyrheliometer: "Against the broadband beam",
  history: "Course against air mass, coarse mode",
  history_fine: "Course against air mass, fine mode",
  floor: "Where AOD would be negative",
};
const HALVES = { am: "morning", pm: "afternoon" };
const ORDINARY_PCT = 15; // a day of blocked beam must not flatten a drift of a few per cent
const BAND_SIGMAS = 2;
const LONGEST_LINE_S = 7 * DAY_S;
const SIGNS = { calibration: "C", note: "N" };

const [estimate, evidence] = [new Panels($("estimate")), new Panels($("evidence"))];

/** Calibrations and notes, at the noon of their date. */
function marksOf({ calibrations }, notes) {
  const mark = (time, sign, text) => ({ time: noon(time.slice(0, 10)), sign, text });
  return [
    ...calibrations.map(({ time, channels }) => mark(time, SIGNS.calibration, `Calibration of ${channels.join(", ")}`)),
    ...notes.map(({ start, kind, text }) => mark(start, SIGNS.note, text ? `Note, ${kind}: ${text}` : `Note: ${kind}`)),
  ];
}

function showKey({ drift_limit_pct, obstruction_limit_pct }, withLimits, marks) {
  const key = (sign, kind, meaning) => h("span", {}, h("b", { class: kind, "aria-hidden": true }, sign), meaning);
  patch($("response-marks"),
    withLimits && [
      key("╌", "warning", `drift limit ±${fixed(drift_limit_pct, 1)} %`),
      key("╌", "critical", `obstruction ${signed(-obstruction_limit_pct, 1)} %`),
    ],
    Object.entries(SIGNS).map(([meaning, sign]) => marks.some((mark) => mark.sign === sign) && key(sign, "", meaning)));
}

export function showResponse(response, { from, to }, about, notes, channels) {
  if (!response) return;
  const x = response.date.map(noon);
  const span = [noon(from), noon(to)];
  const marks = marksOf(about, notes ?? []).filter(({ time }) => time >= span[0] && time <= span[1]);
  const limits = [
    { value: about.drift_limit_pct, colour: "--warning" },
    { value: -about.drift_limit_pct, colour: "--warning" },
    { value: -about.obstruction_limit_pct, colour: "--critical" },
  ];
  const seriesOf = (columns) => channels.filter(({ name }) => columns[name]).map((each) => ({ ...each, y: columns[each.name] }));

  function panel(key, title, all, options) {
    const series = all.filter(({ shown }) => shown);
    const row = (index) => ({ label, colour, y, band, half }) => y[index] != null && {
      name: half ? `${label}, ${half}` : label,
      colour,
      value: `${signed(y[index], 1)}${band ? ` ± ${fixed(band[index], 1)}` : ""} %`,
    };
    const marked = (index) => marks.filter(({ time }) => time === x[index]).map(({ text }) => text).join(" · ");
    return all.length > 0 && {
      key, title, x, series, span, marks, daily: true, lines: true, longestStep: LONGEST_LINE_S, fromZero: true, least: 4,
      outlier: Math.max(ORDINARY_PCT, ...series.map(({ y }) => 2 * Math.abs(median(y)))),
      empty: "Nothing for the channels shown",
      describe: (index) => reading(date(seconds(response.date[index])), marked(index), series.map(row(index)).filter(Boolean)),
      ...options,
    };
  }

  const banded = seriesOf(response.change_pct).map((each) =>
    ({ ...each, band: response.uncertainty_pct[each.name].map((sigma) => sigma && BAND_SIGMAS * sigma) }));
  const langleys = Object.entries(HALVES).flatMap(([key, half]) => seriesOf(response.langleys[key]).map((each) => ({ ...each, half })));
  const combined = panel("combined", "From all the evidence", banded, { unit: `with a band of ${BAND_SIGMAS} standard deviations`, limits });
  const single = [
    ...Object.entries(response.witnesses).map(([name, columns]) =>
      panel(name, TITLES[name] ?? words(name), seriesOf(columns), { unit: "each day alone" })),
    panel("langley", "Langley lines", langleys, { lines: false }),
  ];
  const any = Boolean(combined) || single.some(Boolean);
  estimate.show([combined]);
  evidence.show(single);
  $("no-response").hidden = any;
  $("response-legend").hidden = !any;
  showLegend($("response-channels"), channels);
  showKey(about, Boolean(combined), marks);
}
