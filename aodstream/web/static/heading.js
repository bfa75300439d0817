// The chosen instrument: whether it is all right, how old its data are, and what to do where no alert says so.

import { withCode } from "./alerts.js";
import { $, h, patch } from "./dom.js";
import { DAY_S, ago, seconds, stamp, words } from "./format.js";

const OLD_AFTER_S = 2 * DAY_S; // a night and a day of rain are no reason to look
const FEED_TONES = { ok: "ok", waiting: "waiting", failing: "warning", down: "critical" };

/** Its state, with "old" in place of "ok" if it has measured nothing lately. */
export function standing({ state, last_observation }, now) {
  const old = state === "ok" && last_observation && seconds(now) - seconds(last_observation) > OLD_AFTER_S;
  return old ? "old" : state;
}

export const stateWords = (state) => (state === "old" ? "old data" : state);

function nextStep(instrument, uncalibrated, now) {
  const { name, station, alerts, last_observation, last_heard } = instrument;
  if (!last_heard) return `Nothing has come from ${name} at ${station} yet. Send its files with \`aodstream publish --follow FOLDER\`.`;
  if (standing(instrument, now) === "old") {
    return `The newest observation is from ${stamp(last_observation)}. If it should be measuring now, check its clock, ` +
      "and that `aodstream publish` follows its current files.";
  }
  if (alerts.length) return null;
  return uncalibrated ? "It needs a calibration: see `aodstream calibrate`." : "No fault has been found, and there is nothing to do.";
}

function feed({ name, state, newest_value, error }, now) {
  return h("li", { class: FEED_TONES[state], "data-key": name },
    h("i", { class: "lamp" }), h("b", {}, words(name)), ` ${state}`,
    newest_value && `, newest value ${ago(newest_value, now)}`,
    error && `: ${error}`);
}

export function showHeading(instrument, uncalibrated, { time, feeds }) {
  const { name, station, model, latitude, longitude, last_heard, last_observation } = instrument;
  const angle = (degrees, plus, minus) => `${Math.abs(degrees).toFixed(2)}° ${degrees < 0 ? minus : plus}`;
  const facts = [
    model, station, `${angle(latitude, "N", "S")}, ${angle(longitude, "E", "W")}`,
    last_observation && `measured ${ago(last_observation, time)}`,
    last_heard ? `heard ${ago(last_heard, time)}` : "not heard yet",
  ];
  const state = standing(instrument, time);
  patch($("heading"),
    h("h2", {}, name),
    h("span", { class: `state ${state}` }, stateWords(state)),
    h("p", {}, facts.filter(Boolean).join(" · ")));
  const step = nextStep(instrument, uncalibrated, time);
  $("next").hidden = !step;
  $("next").className = `alert ${state}`;
  patch($("next"), step && h("p", {}, withCode(step)));
  patch($("feeds"), feeds.filter((each) => each.station === station).map((each) => feed(each, time)));
}
