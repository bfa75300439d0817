// A change of response that is past its limit, but not certain enough to be an alert.

import { $, h, patch } from "./dom.js";
import { date, fixed, seconds, signed } from "./format.js";

const AIR_MASS = 2; // for which the effect on AOD is given

/** Returns "suspected loss" or "suspected gain", by the largest change, which comes first. */
export const suspicionWords = ([worst]) => (worst.change_pct < 0 ? "suspected loss" : "suspected gain");

export function showSuspected({ suspected }) {
  $("suspected").hidden = !suspected.length;
  if (!suspected.length) return patch($("suspected"));
  const [worst] = suspected;
  const since = suspected.map((each) => each.since).sort()[0];
  const effect = -Math.log1p(worst.change_pct / 100) / AIR_MASS;
  const size = ({ channel, change_pct, uncertainty_pct }) => `${channel}:\u00a0${signed(change_pct, 1)}\u00a0±\u00a0${fixed(2 * uncertainty_pct, 1)}\u00a0%`;
  patch($("suspected"),
    h("header", {},
      h("span", { class: "state" }, "no alert yet"),
      h("h3", {}, `Suspected ${worst.change_pct < 0 ? "loss" : "gain"} of response `, h("span", {}, suspected.map(size).join(", "))),
      h("small", {}, `since ${date(seconds(since))}`)),
    h("p", {}, `The estimate of ${date(seconds(worst.date))} is past the limit of ${fixed(worst.limit_pct, 1)}\u00a0%, but not yet certain. ` +
      `If it is true, AOD in channel ${worst.channel} is ${fixed(Math.abs(effect), 3)} too ${effect > 0 ? "high" : "low"} at air mass ${AIR_MASS}.`),
    h("p", { class: "advice" }, worst.change_pct < 0
      ? "Look at the window and the collimator. If you clean them, add a note."
      : "A gain suggests that the calibration was made through a dirty window, or that a witness is wrong."));
}
