// The chosen instrument: whether it is all right, how old its data are, and what to do where no alert says so.

import { withCode } from "./alerts.js";
import { $, h, patch } from "./dom.js";
import { DAY_S, ago, date, seconds, stamp, words } from "./format.js";

const OLD_AFTER_S = 2 * DAY_S; // a night and a day of rain are no reason to look
const MOST_NAMED = 4;
const FEED_TONES = { ok: "ok", waiting: "waiting", failing: "warning", down: "critical" };

/** Returns an instrument's state as the page shows it. The API's "ok" becomes "suspect" or "old" where that applies. */
export function standing({ state, last_observation, suspected }, now) {
  if (state === "out of service") return "retired";
  if (state !== "ok") return state;
  if (last_observation && seconds(now) - seconds(last_observation) > OLD_AFTER_S) return "old";
  return suspected.length ? "suspect" : state;
}

export const stateWords = (state) => ({ old: "old data", retired: "out of service" })[state] ?? state;

export function serviceWords({ from, to }) {
  const ends = [from && `from ${date(seconds(from))}`, to && `until ${date(seconds(to))}`].filter(Boolean);
  return ends.length > 0 && `in service ${ends.join(" ")}`;
}

function outOfService({ name, station }, about, { time, instruments }) {
  const start = about?.in_service.from;
  if (start && start > time) return `It comes into service on ${stamp(start)}, and raises no alert until then.`;
  const others = instruments.filter((each) => each.station === station && each.name !== name && each.state !== "out of service");
  const successors = others.length > 0 && others.length <= MOST_NAMED ? ` Now at ${station}: ${others.map((each) => each.name).join(", ")}.` : "";
  return `It is out of service, and raises no alert. Its time in service stays in the station's record.${successors}`;
}

/** Returns a sentence on what to do next, or null where an alert or a suspicion already says so. */
function nextStep(instrument, about, uncalibrated, status) {
  const { name, station, alerts, last_observation, last_heard, suspected } = instrument;
  const state = standing(instrument, status.time);
  if (state === "retired") return outOfService(instrument, about, status);
  if (!last_heard) return `Nothing has come from ${name} at ${station} yet. Send its files with \`aodstream publish --follow FOLDER\`.`;
  if (state === "old") {
    return `The newest observation is from ${stamp(last_observation)}. If it should be measuring now, check its clock, ` +
      "and that `aodstream publish` follows its current files.";
  }
  if (alerts.length || suspected.length) return null;
  return uncalibrated ? "It needs a calibration: see `aodstream calibrate`." : "No fault has been found, and there is nothing to do.";
}

function feed({ name, state, newest_value, error }, now) {
  return h("li", { class: FEED_TONES[state], "data-key": name },
    h("i", { class: "lamp" }), h("b", {}, words(name)), ` ${state}`,
    newest_value && `, newest value ${ago(newest_value, now)}`,
    error && `: ${error}`);
}

/** Shows the instrument's name, state, facts and feeds. `about` is null until the API has answered. */
export function showHeading(instrument, about, uncalibrated, status) {
  const { time, feeds } = status;
  const { name, station, model, latitude, longitude, last_heard, last_observation } = instrument;
  const angle = (degrees, plus, minus) => `${Math.abs(degrees).toFixed(2)}°\u00a0${degrees < 0 ? minus : plus}`;
  const facts = [
    model, about?.serial && `serial ${about.serial}`, station, `${angle(latitude, "N", "S")}, ${angle(longitude, "E", "W")}`,
    about && serviceWords(about.in_service),
    last_observation && `measured ${ago(last_observation, time)}`,
    last_heard ? `heard ${ago(last_heard, time)}` : "not heard yet",
  ];
  const state = standing(instrument, time);
  patch($("heading"),
    h("h2", {}, name),
    h("span", { class: `state ${state}` }, stateWords(state)),
    h("p", {}, facts.filter(Boolean).join(" · ")));
  const step = nextStep(instrument, about, uncalibrated, status);
  $("next").hidden = !step;
  $("next").className = `alert ${state}`;
  patch($("next"), step && h("p", {}, withCode(step)));
  patch($("feeds"), feeds.filter((each) => each.station === station).map((each) => feed(each, time)));
}
