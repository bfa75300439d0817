// One day or night: its figures, its plots and the inputs that went into it. A plot without values is left out.

import { headline, showLegend } from "./channels.js";
import { Chart, Panels, reading } from "./chart.js";
import { $, figure, h, key, patch } from "./dom.js";
import { count, date, exactStamp, fixed, percent, significant, words } from "./format.js";
import { median, nearest, quantile, tally } from "./numbers.js";
import { CLOUD, SUSPECT, VALID } from "./plot.js";
import { Zoom } from "./zoom.js";

const zoom = new Zoom($("day-zoom"));
const [aodChart, products, housekeeping] = [new Chart($("aod"), zoom), new Panels($("products"), zoom), new Panels($("housekeeping"), zoom)];
const INPUTS = [
  { name: "Ozone", source: "ozone_source", column: "ozone_du", digits: 0, unit: "DU" },
  { name: "NO₂", source: "no2_source", column: "no2_du", digits: 2, unit: "DU" },
  { name: "Pressure", source: "pressure_source", column: "pressure_hpa", digits: 0, unit: "hPa" },
  { name: "Water", source: "water_source", column: "water_cm", digits: 2, unit: "cm" },
];
// The small plots. Each of a plot's `lines` has a name, a column of the API and a colour. `least` is the axis's smallest span.
const PRODUCTS = [
  { key: "angstrom", title: "Ångström exponent", unit: "440–870 nm", least: 0.5, digits: 2, lines: [["Ångström", "angstrom_440_870", "#7c6cf0"]] },
  { key: "water", title: "Water vapour", unit: "cm", least: 0.4, digits: 2, lines: [["Water", "water_cm", "#1c93d6"]] },
  { key: "ozone", title: "Ozone", unit: "DU", least: 20, digits: 0, lines: [["Ozone", "retrieved_ozone_du", "#1c93d6"]] },
  { key: "modes", title: "AOD by mode", unit: "500 nm", least: 0.05, digits: 3, fromZero: true,
    lines: [["fine", "fine_aod500", "#0f9d8a"], ["coarse", "coarse_aod500", "#cc7a1f"]] },
];
const READINGS = [
  { key: "temperature", title: "Head temperature", unit: "°C", least: 4, digits: 1, lines: [["Temperature", "temperature_c", "#e2364d"]] },
  { key: "battery", title: "Battery", unit: "V", least: 0.5, digits: 2, lines: [["Battery", "battery_v", "#31a852"]] },
  { key: "clock", title: "Clock difference", unit: "s ahead of its computer", least: 10, digits: 0, lines: [["Clock", "clock_error_s", "#4673f0"]] },
  { key: "lamp", title: "Standard lamp", unit: "ozone ratio", least: 20, digits: 0, lines: [["Lamp", "lamp_ratio", "#d6a309"]] },
];
const ABOUT = {
  angstrom: "Near 0 for dust, sea salt and cloud, and above 1.5 for smoke and pollution.",
  water: "The column of water vapour above the station.",
  ozone: "The ozone column, from the instrument's own channels.",
  modes: "Fine is smoke and pollution. Coarse is dust, sea salt and thin cloud.",
  signal: "A clear day is a smooth arch. Cloud cuts all channels, and a spider's web often only some.",
  temperature: "The sensors' sensitivity changes with temperature, most of all near 1020 nm.",
  battery: "The voltage should rise again while the Sun charges the battery.",
  clock: "A wrong clock gives a wrong air mass, which tilts the day's AOD.",
  lamp: "The ratio stays level for as long as the instrument does not change.",
};
const STAND_INS = ["climatology", "fallback"];
const FAULTS = /obstructed|faulty|wrong_time|drifted|saturated|logbook/; // as the calendar counts them
const V0_STEP = 0.001; // a smaller change within a day is not worth two figures
const SAME_TIME_S = 600; // a reference value this near in time is shown in an observation's tooltip

const kindsOf = (day, flags) => day.clear.map((clear, index) => (!clear ? CLOUD : flags?.[index] ? SUSPECT : VALID));
const whereValid = (values, kinds) => values.filter((_, index) => kinds[index] === VALID);
const hasValues = (values) => values?.some((value) => value != null);
export const isUncalibrated = (day) => day.flags.every((flags) => flags.includes("uncalibrated"));

/** Counts the observations that have a valid value, and those that have none because of a fault or a note. */
function countFates(day) {
  const flags = day.time.map((_, index) => Object.values(day.channels).map((channel) => channel.flags[index]));
  return {
    valid: flags.filter((each, index) => day.clear[index] && each.includes("")).length,
    faulty: flags.filter((each) => !each.includes("") && FAULTS.test(each.join())).length,
  };
}

function tip(day, index, rows) {
  const facts = [
    day.star?.[index],
    day.clear[index] ? "clear" : `flagged: ${words(day.flags[index])}`,
    `air mass ${fixed(day.air_mass[index], 2)}`,
    words(day.remarks[index]),
  ];
  return reading(exactStamp(day.time[index]), facts.filter(Boolean).join(" · "), rows);
}

function referenceAt({ time, aod }, name, moment) {
  const index = nearest(time, moment);
  return Math.abs(time[index] - moment) <= SAME_TIME_S ? aod[name][index] : null;
}

/** Returns a series of the reference for each wavelength. Where channels share one, it has a neutral colour. */
function referenceSeries({ time, aod }, channels) {
  const byWavelength = new Map();
  for (const { name, nm, colour } of channels) {
    byWavelength.set(nm, { x: time, y: aod[name], colour: byWavelength.has(nm) ? null : colour });
  }
  return [...byWavelength.values()];
}

function showAod(day, channels) {
  const { reference } = day;
  const series = channels.map((channel) => {
    const { aod, uncertainty, flags } = day.channels[channel.name];
    return { ...channel, y: aod, bars: uncertainty, flags, kinds: kindsOf(day, flags) };
  });
  const beside = referenceSeries(reference, channels);
  const row = (index) => ({ name, label, colour, y, bars: uncertainty, flags }) => {
    const theirs = referenceAt(reference, name, day.time[index]);
    return {
      name: label,
      colour,
      value: fixed(y[index], 3) + (y[index] == null || uncertainty[index] == null ? "" : ` ± ${fixed(uncertainty[index], 3)}`),
      beside: theirs != null && `○ ${fixed(theirs, 3)}`,
      note: words(flags[index]),
    };
  };
  aodChart.show({
    x: day.time, series, beside, fromZero: true, least: 0.05,
    label: `AOD by channel, ${count(day.time.length)} observations`,
    empty: series.length ? "No AOD could be computed." : "All channels are hidden.",
    describe: (index) => tip(day, index, series.map(row(index))),
  });
  patch($("marks"), !isUncalibrated(day) && [
    beside.some(({ y }) => hasValues(y)) && key("○", "", "reference"),
    key("", "bar", "standard uncertainty"),
    key("●", "cloud", "cloud or other flag"), key("×", "", "channel flagged"), key("▴", "cloud", "off the scale"),
  ]);
}

function columnsPanel(day, { lines, digits, ...panel }, kinds) {
  const series = lines.map(([name, column, colour]) => ({ name, colour, y: day[column], kinds }));
  const row = (index) => ({ name, colour, y }) => ({ name, colour, value: fixed(y[index], digits) });
  return series.some(({ y }) => hasValues(y)) &&
    { ...panel, about: ABOUT[panel.key], x: day.time, series, legend: series.length > 1, describe: (index) => tip(day, index, series.map(row(index))) };
}

function signalPanel(day, channels) {
  const series = channels.map((channel) => ({ ...channel, y: day.channels[channel.name].signal }));
  const row = (index) => ({ label, colour, y }) => ({ name: label, colour, value: significant(y[index]) });
  return series.some(({ y }) => hasValues(y)) && {
    key: "signal", title: "Signal", unit: "in the instrument's unit", about: ABOUT.signal, x: day.time, series, fromZero: true, least: 1e-9,
    describe: (index) => tip(day, index, series.map(row(index))),
  };
}

function showFigures(day, channels, { valid, faulty }) {
  const validAod = (name) => whereValid(day.channels[name].aod, kindsOf(day, day.channels[name].flags));
  const channel = headline(channels, (name) => validAod(name).length);
  const [aod, total] = [validAod(channel.name), day.time.length];
  const typical = (name, column, unit) => {
    const value = median(whereValid(day[column], kindsOf(day)));
    return value != null && figure(name, fixed(value, 2), unit);
  };
  const doubt = median(whereValid(day.channels[channel.name].uncertainty, kindsOf(day, day.channels[channel.name].flags)));
  const signal = day.channels[channel.name].signal.findLast((value) => value != null);
  patch($("figures"), isUncalibrated(day)
    ? [figure(`Last signal, ${channel.label}`, significant(signal)), figure("Observations", count(total))]
    : [
      aod.length > 0 && figure(`Median AOD, ${channel.label}`, fixed(median(aod), 3), `${doubt == null ? "" : `± ${fixed(doubt, 3)} · `}last ${fixed(aod.at(-1), 3)}`),
      typical("Ångström exponent", "angstrom_440_870"),
      typical("Water vapour", "water_cm", "cm"),
      figure("Valid", percent(valid, total), `${count(valid)} of ${count(total)}`),
      faulty > 0 && figure("Faulty", percent(faulty, total), `${count(faulty)} of ${count(total)}`),
    ]);
}

/** Describes each channel flag of the day: how many observations have it, and in which channels. */
function channelFlagWords(day, channels) {
  const flagsOf = ({ name }, index) => day.channels[name].flags[index].split("|").filter(Boolean);
  const reasons = tally(day.time.flatMap((_, index) => [...new Set(channels.flatMap((channel) => flagsOf(channel, index)))]));
  return reasons.map(([reason, times]) => {
    const having = channels.filter(({ name }) => day.channels[name].flags.some((flags) => flags.split("|").includes(reason)));
    return `${words(reason)} ${count(times)} (${having.length === channels.length ? "all" : having.map(({ name }) => name).join(", ")})`;
  }).join(" · ");
}

/** Returns each channel's V0, as a range if it changed during the day, and the calibrations that they come from. */
function v0Content(day, channels) {
  const values = channels.map(({ name, colour }) => {
    const ends = [quantile(day.channels[name].v0, 0), quantile(day.channels[name].v0, 1)];
    const shown = ends[1] / ends[0] > 1 + V0_STEP ? ends : [ends[1]];
    return ends[0] != null &&
      h("span", { class: "v0" }, h("i", { class: "swatch", "--colour": colour }), h("small", {}, `${name} `), shown.map(significant).join("–"));
  }).filter(Boolean);
  const [from, towards] = [quantile(day.calibration_time, 0), quantile(day.next_calibration_time, 1)];
  const source = towards == null ? `calibration of ${date(from)}` : `interpolated from ${date(from)} to ${date(towards)}`;
  return values.length > 0 && [values, from != null && h("span", { class: "tag" }, source)];
}

function showInputs(day, channels) {
  const entry = (name, ...content) => h("div", {}, h("dt", {}, name), h("dd", {}, content));
  const input = ({ name, source, column, digits, unit }) => {
    const [value, sources] = [median(day[column]), tally(day[source])];
    const tag = ([from, times]) =>
      h("span", { class: STAND_INS.includes(from) ? "tag stand-in" : "tag" },
        from, sources.length > 1 && ` ${percent(times, day.time.length)}`);
    return entry(name, value != null && `${fixed(value, digits)} ${unit} `, sources.map(tag));
  };
  const reasons = tally(day.flags.filter(Boolean).flatMap((flags) => flags.split("|")));
  const [v0, channelFlags] = [v0Content(day, channels), channelFlagWords(day, channels)];
  patch($("inputs"), INPUTS.map(input),
    v0 && entry("V0", v0),
    reasons.length > 0 && entry("Flags", reasons.map(([name, times]) => `${words(name)} ${count(times)}`).join(" · ")),
    channelFlags && entry("Channel flags", channelFlags));
}

/** Returns a sentence that says why the day has no valid value, or null if it has one. */
function notice(day, { valid, faulty }) {
  if (isUncalibrated(day)) return "These observations are uncalibrated. Their signals are kept, and become AOD once there is a calibration.";
  if (valid) return null;
  if (Object.values(day.channels).every(({ flags }) => flags.every((each) => each.includes("out_of_service")))) {
    return "The instrument was out of service. Its values are kept, and are no part of the station's record.";
  }
  const cause = faulty > day.time.length / 2 ? "A fault or a note flags the values" : "The points are flagged";
  return `No valid value ${day.settled ? "at all" : "so far"}. ${cause}, and they do not measure the aerosol.`;
}

export function showDay(day, configured) {
  const verdict = day && (day.settled
    ? h("span", { class: "tag", title: "The whole-day cloud tests have run" }, "settled")
    : h("span", { class: "tag live", title: "Flags may change until the day closes" }, "live, provisional"));
  patch($("verdict"), verdict);
  const channels = configured.filter(({ name }) => day?.channels[name]);
  $("day").hidden = !channels.length;
  if (!channels.length) return;
  const [fates, shown] = [countFates(day), channels.filter((channel) => channel.shown)];
  const remark = notice(day, fates);
  patch($("day-title"), isUncalibrated(day) ? "Signals" : "Aerosol optical depth");
  $("day-notice").hidden = !remark;
  patch($("day-notice"), remark);
  $("aod").hidden = isUncalibrated(day);
  $("housekeeping").classList.toggle("signal-first", isUncalibrated(day));
  zoom.about(`${day.instrument} ${day.date} ${day.body}`);
  zoom.fit([day.time[0], day.time.at(-1)], false);
  showFigures(day, channels, fates);
  showAod(day, shown);
  showLegend($("channels"), channels);
  products.show(PRODUCTS.map((panel) => columnsPanel(day, panel, kindsOf(day))));
  housekeeping.show([signalPanel(day, shown), ...READINGS.map((panel) => columnsPanel(day, panel))]);
  showInputs(day, channels);
}
