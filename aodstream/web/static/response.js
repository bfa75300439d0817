// The instrument's response from day to day: the estimate with its band, and the evidence behind it.

import { showLegend } from "./channels.js";
import { Panels, reading } from "./chart.js";
import { $, h, key, patch } from "./dom.js";
import { DAY_S, date, fixed, seconds, signed, words } from "./format.js";
import { median } from "./numbers.js";
import { dayEdges, noon } from "./spans.js";
import { Zoom } from "./zoom.js";

// Each witness has a title, and a sentence on what it sees.
const WITNESSES = {
  reference: ["Against the reference", "The change of response that would explain the difference from the reference's AOD. It is only as accurate as the reference."],
  neighbour: ["Against its neighbours", "The change that would explain the difference from a neighbour's AOD, for the neighbour that implies the least loss. A loss that both share stays hidden."],
  twin: ["Against its twin channels", "Each channel is compared with the others at its wavelength. A loss in all of them stays hidden."],
  star_pairs: ["High against low stars", "A loss raises a high star's AOD more than a low one's. Errors in the stars' magnitudes add scatter."],
  shape: ["Against the other channels", "How far a channel strays from a smooth spectrum. A loss that is alike in all stays hidden."],
  pyrheliometer: ["Against the broadband beam", "The instrument's AOD is compared with that from the pyrheliometer. This says little under a turbid sky."],
  history: ["Course against air mass, coarse mode", "A loss makes AOD bulge at noon. This is the bulge read as dirt, alike in all channels. A real daily cycle of the aerosol can look the same."],
  history_fine: ["Course against air mass, fine mode", "A loss makes AOD bulge at noon. This is the bulge read as a film on the window, which takes more of the blue. Trust only what lasts for days."],
  floor: ["Where AOD would be negative", "AOD cannot be negative, so the response has gained at least this much."],
};
const LANGLEY = "The V0 of each steady half-day, compared with the calibration's. The points scatter with the aerosol, so judge their average.";
const HALVES = { am: "morning", pm: "afternoon" };
const ORDINARY_PCT = 15; // a day of blocked beam must not flatten a drift of a few per cent
const BAND_SIGMAS = 2;
const LONGEST_LINE_S = 7 * DAY_S;
const SIGNS = { calibration: "C", note: "N" };

const zoom = new Zoom($("response-zoom"));
const [estimate, evidence] = [new Panels($("estimate"), zoom), new Panels($("evidence"), zoom)];

/** Returns a mark for each calibration and note, at the noon of its date. */
function marksOf({ calibrations }, notes) {
  const mark = (time, sign, text) => ({ time: noon(time.slice(0, 10)), sign, text });
  return [
    ...calibrations.map(({ time, channels }) => mark(time, SIGNS.calibration, `Calibration of ${channels.join(", ")}`)),
    ...notes.map(({ start, kind, text }) => mark(start, SIGNS.note, text ? `Note, ${kind}: ${text}` : `Note: ${kind}`)),
  ];
}

function showKey({ drift_limit_pct, obstruction_limit_pct }, withLimits, marks) {
  patch($("response-marks"),
    withLimits && [
      key("╌", "warning", `drift limit ±${fixed(drift_limit_pct, 1)} %`),
      key("╌", "critical", `obstruction ${signed(-obstruction_limit_pct, 1)} %`),
    ],
    Object.entries(SIGNS).map(([meaning, sign]) => marks.some((mark) => mark.sign === sign) && key(sign, "", meaning)));
}

/** Overlapping bands are unreadable, so one channel has its band: the one asked for, or else the one that has changed most. */
function chooseBand(series) {
  const [select, shown] = [$("band"), series.filter((each) => each.shown)];
  const change = ({ y }) => Math.abs(y.findLast((value) => value != null));
  const asked = shown.find(({ name }) => name === select.value);
  const [most] = [...shown].sort((a, b) => change(b) - change(a));
  patch(select, h("option", { value: "" }, "Band: largest change"), shown.map(({ name, label }) => h("option", { value: name, "data-key": `of ${name}` }, `Band: ${label}`)));
  select.hidden = shown.length < 2;
  return asked ?? most;
}

/** Shows the combined estimate, and a plot for each witness. zoom.js explains `solar`. */
export function showResponse(response, { from, to }, solar, about, notes, channels) {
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

  function panel(name, title, all, options) {
    const series = all.filter(({ shown }) => shown);
    const row = (index) => ({ label, colour, y, doubt, half }) => y[index] != null && {
      name: half ? `${label}, ${half}` : label,
      colour,
      value: `${signed(y[index], 1)}${doubt ? ` ± ${fixed(doubt[index], 1)}` : ""} %`,
    };
    const marked = (index) => marks.filter(({ time }) => time === x[index]).map(({ text }) => text).join(" · ");
    return all.length > 0 && {
      key: name, title, x, series, span, marks, daily: true, lines: true, longestStep: LONGEST_LINE_S, fromZero: true, least: 4,
      outlier: Math.max(ORDINARY_PCT, ...series.map(({ y }) => 2 * Math.abs(median(y)))),
      empty: "Nothing for the channels shown",
      describe: (index) => reading(date(seconds(response.date[index])), marked(index), series.map(row(index)).filter(Boolean)),
      ...options,
    };
  }

  const estimates = seriesOf(response.change_pct).map((each) =>
    ({ ...each, doubt: response.uncertainty_pct[each.name].map((sigma) => sigma && BAND_SIGMAS * sigma) }));
  const chosen = chooseBand(estimates);
  const banded = estimates.map((each) => (each === chosen ? { ...each, band: each.doubt } : each));
  const langleys = Object.entries(HALVES).flatMap(([key, half]) => seriesOf(response.langleys[key]).map((each) => ({ ...each, half })));
  const combined = panel("combined", "From all the evidence", banded, { unit: chosen && `with a band of ${BAND_SIGMAS} standard deviations for ${chosen.label}`, limits });
  const single = [
    ...Object.entries(response.witnesses).map(([name, columns]) =>
      panel(name, WITNESSES[name]?.[0] ?? words(name), seriesOf(columns), { unit: "each day alone", about: WITNESSES[name]?.[1] })),
    panel("langley", "Langley lines", langleys, { lines: false, about: LANGLEY }),
  ];
  const any = Boolean(combined) || single.some(Boolean);
  zoom.about(`${about.name} ${from}`);
  zoom.fit(dayEdges({ from, to }), true, solar);
  $("response-zoom").hidden = !any;
  estimate.show([combined]);
  evidence.show(single);
  $("no-response").hidden = any;
  $("response-legend").hidden = !any;
  showLegend($("response-channels"), channels);
  showKey(about, Boolean(combined), marks);
}
