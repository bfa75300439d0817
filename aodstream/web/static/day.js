// One day or night: its figures, its plots and the inputs that went into it.

import { showLegend } from "./channels.js";
import { Chart, reading } from "./chart.js";
import { $, h, patch } from "./dom.js";
import { count, date, exactClock, fixed, percent, words } from "./format.js";
import { median, tally } from "./numbers.js";
import { CLOUD, SUSPECT, VALID } from "./plot.js";

const charts = Object.fromEntries(["aod", "angstrom", "water", "modes"].map((id) => [id, new Chart($(id))]));
const INPUTS = [
  { name: "Ozone", source: "ozone_source", column: "ozone_du", digits: 0, unit: "DU" },
  { name: "NO₂", source: "no2_source", column: "no2_du", digits: 2, unit: "DU" },
  { name: "Pressure", source: "pressure_source", column: "pressure_hpa", digits: 0, unit: "hPa" },
  { name: "Water", source: "water_source", column: "water_cm", digits: 2, unit: "cm" },
];
const STAND_INS = ["climatology", "fallback"];

const kindsOf = (day, flags) => day.clear.map((clear, index) => (!clear ? CLOUD : flags?.[index] ? SUSPECT : VALID));
const whereValid = (values, kinds) => values.filter((_, index) => kinds[index] === VALID);
const isUncalibrated = (day) => day.flags.every((flags) => flags.includes("uncalibrated"));

function tip(day, index, rows) {
  const time = day.time[index];
  const facts = [day.clear[index] ? "clear" : `flagged: ${words(day.flags[index])}`, `air mass ${fixed(day.air_mass[index], 2)}`];
  if (day.remarks[index]) facts.push(words(day.remarks[index]));
  return reading(`${date(time)} ${exactClock(time)} UTC`, facts.join(" · "), rows);
}

function showAod(day, channels) {
  const series = channels.filter(({ shown }) => shown).map(({ name, colour }) => {
    const { aod, uncertainty, flags } = day.channels[name];
    return { name, colour, y: aod, uncertainty, flags, kinds: kindsOf(day, flags) };
  });
  const row = (index) => ({ name, colour, y, uncertainty, flags }) => ({
    name,
    colour,
    value: fixed(y[index], 3) + (y[index] == null || uncertainty[index] == null ? "" : ` ± ${fixed(uncertainty[index], 3)}`),
    note: words(flags[index]),
  });
  charts.aod.show({
    x: day.time, series, fromZero: true, least: 0.05,
    label: `AOD by channel, ${count(day.time.length)} observations`,
    empty: series.length ? "No AOD could be computed." : "All channels are hidden.",
    describe: (index) => tip(day, index, series.map(row(index))),
  });
  showLegend($("channels"), channels);
  const mark = (sign, kind, meaning) => h("span", {}, h("b", { class: kind, "aria-hidden": true }, sign), meaning);
  patch($("marks"), mark("●", "cloud", "cloud or other flag"), mark("×", "", "channel flagged"), mark("▴", "cloud", "off the scale"));
}

function showDerived(day, chart, lines, options) {
  const kinds = kindsOf(day);
  const series = lines.map(([name, column, colour]) => ({ name, colour, y: day[column], kinds }));
  const row = (index) => ({ name, colour, y }) => ({ name, colour, value: fixed(y[index], options.digits) });
  chart.show({ x: day.time, series, describe: (index) => tip(day, index, series.map(row(index))), ...options });
}

function showFigures(day, channels) {
  const green = channels.reduce((a, b) => (Math.abs(b.nm - 500) < Math.abs(a.nm - 500) ? b : a), channels[0]);
  const { aod = [], flags } = day.channels[green?.name] ?? {};
  const valid = whereValid(aod, kindsOf(day, flags));
  const typical = (column) => median(whereValid(day[column], kindsOf(day)));
  const clear = day.clear.filter(Boolean).length;
  const figure = (name, value, note) => h("div", {}, h("dt", {}, name), h("dd", {}, h("b", {}, value), " ", h("small", {}, note)));
  patch($("figures"),
    figure(`Median AOD ${green?.name ?? ""}`, fixed(median(valid), 3), valid.length > 0 && `last ${fixed(valid.at(-1), 3)}`),
    figure("Ångström exponent", fixed(typical("angstrom_440_870"), 2)),
    figure("Water vapour", fixed(typical("water_cm"), 2), typical("water_cm") != null && "cm"),
    figure("Clear", percent(clear, day.time.length), `${count(clear)} of ${count(day.time.length)}`));
}

function showInputs(day) {
  const entry = (name, ...content) => h("div", {}, h("dt", {}, name), h("dd", {}, content));
  const input = ({ name, source, column, digits, unit }) => {
    const [value, sources] = [median(day[column]), tally(day[source])];
    const tag = ([from, times]) =>
      h("span", { class: STAND_INS.includes(from) ? "tag stand-in" : "tag" },
        from, sources.length > 1 && ` ${percent(times, day.time.length)}`);
    return entry(name, value != null && `${fixed(value, digits)} ${unit} `, sources.map(tag));
  };
  const reasons = tally(day.flags.filter(Boolean).flatMap((flags) => flags.split("|")));
  patch($("inputs"), INPUTS.map(input),
    reasons.length > 0 && entry("Flags", reasons.map(([name, times]) => `${words(name)} ${count(times)}`).join(" · ")));
}

function notice(day) {
  if (isUncalibrated(day)) {
    return ["This instrument is uncalibrated. Its signals are kept, and become AOD once it has a calibration: see ",
      h("code", {}, "aodstream calibrate"), "."];
  }
  if (day.clear.includes(true)) return null;
  return `No clear observation ${day.settled ? "at all" : "so far"}. Grey points are flagged, and do not measure the aerosol.`;
}

export function showDay(day, channels) {
  const verdict = day && (day.settled
    ? h("span", { class: "tag", title: "The whole-day cloud tests have run" }, "settled")
    : h("span", { class: "tag live", title: "Flags may change until the day closes" }, "live, provisional"));
  patch($("verdict"), verdict);
  $("day").hidden = !day;
  if (!day) return;
  const remark = notice(day);
  $("day-notice").hidden = !remark;
  patch($("day-notice"), remark);
  showFigures(day, channels);
  showAod(day, channels);
  showDerived(day, charts.angstrom, [["Ångström", "angstrom_440_870", "#7c6cf0"]],
    { label: "Ångström exponent", empty: "No Ångström exponent", least: 0.5, digits: 2 });
  showDerived(day, charts.water, [["Water, cm", "water_cm", "#1c93d6"]],
    { label: "Water vapour", empty: "Neither retrieved nor measured", least: 0.4, digits: 2 });
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(name);
  showDerived(day, charts.modes, [["Fine", "fine_aod500", colour("--fine")], ["Coarse", "coarse_aod500", colour("--coarse")]],
    { label: "Fine and coarse mode AOD", empty: "No separation of the modes", fromZero: true, least: 0.05, digits: 3 });
  showInputs(day);
}
