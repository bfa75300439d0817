// The silences in force, and the forms that set and end one.

import { ask, field } from "./dialog.js";
import { $, h, patch } from "./dom.js";
import { DAY_S, stamp, words } from "./format.js";

const ALL = "all";
const DURATIONS_S = { "2 hours": 7200, "12 hours": DAY_S / 2, "A day": DAY_S, "3 days": 3 * DAY_S, "A week": 7 * DAY_S, "30 days": 30 * DAY_S };

const what = ({ kind, instrument }) => `${kind === ALL ? "every alert" : words(kind)} of ${instrument ?? "all instruments"}`;
export const silenceKey = ({ kind, instrument }) => `${kind} ${instrument ?? ""}`;

export function showSilences(silences, writable) {
  patch($("silences"), (silences ?? []).map((silence) =>
    h("li", { "data-key": silenceKey(silence) },
      h("span", {}, h("b", {}, "Silenced: "), `${what(silence)} until ${stamp(silence.until)}`, silence.reason && ` · ${silence.reason}`),
      writable && h("button", { type: "button" }, "End…"))));
}

/** Opens the form for a silence, with the `firing` kinds of alert first. Resolves with a sentence on what was done. */
export async function askForSilence(instrument, kinds, firing) {
  const option = (each) => h("option", { value: each }, each === ALL ? "every alert" : words(each) + (firing.includes(each) ? " (firing)" : ""));
  const kind = h("select", {}, [...new Set([...firing, ALL, ...kinds])].map(option));
  const duration = h("select", {}, Object.entries(DURATIONS_S).map(([name, value]) => h("option", { value, selected: value === DAY_S ? "" : null }, name)));
  const reason = h("input", { type: "text", maxlength: 200 });
  const silence = await ask({
    title: `Silence ${instrument}`, action: "Silence", path: "silences",
    body: () => ({ instrument, kind: kind.value, duration_s: Number(duration.value), reason: reason.value }),
    fields: [
      h("p", { class: "hint" }, "No notification is sent meanwhile. The alert still fires, and flags its values."),
      h("div", { class: "times" }, field("Alert", kind), field("Duration", duration)),
      field("Reason", reason),
    ],
  });
  return silence && `Silenced ${what(silence)} until ${stamp(silence.until)}.`;
}

export async function askToEnd(silence) {
  const ended = await ask({
    title: "End a silence", action: "End the silence", path: "silences",
    body: () => ({ instrument: silence.instrument, kind: silence.kind, duration_s: 0 }),
    fields: h("p", { class: "hint" }, `Notifications are sent again for ${what(silence)}.`),
  });
  return ended && `The silence on ${what(silence)} has ended.`;
}
