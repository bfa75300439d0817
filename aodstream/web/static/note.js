// The form for a note in the logbook.

import { ask, field, tick } from "./dialog.js";
import { h, patch } from "./dom.js";
import { seconds, stamp, zoneName, zoneOffset } from "./format.js";

const KINDS = {
  cleaned: ["Cleaned", "An alert about an obstruction or jitter ends once that day has data. The cleaning is dated now, or at “From” if you give only that. If you give both times, the values between them are flagged."],
  good: ["Good", "You have checked the instrument: the detectors' flags are lifted, and their alert ends. Without times, it runs from where the firing alerts began until now."],
  bad: ["Bad", "The values of this stretch are flagged, and count in no mean. Without an end, it runs until now."],
  maintenance: ["Serviced", "The detectors start afresh for all faults that a service can mend. The values of its stretch are flagged."],
  remark: ["Remark", "Only a text for the logbook. It changes no value."],
};
const MINUTE_S = 60;
const LONGEST_TEXT = 2000; // the daemon's limit, in characters

const iso = (time) => new Date(time * 1000).toISOString();

/** A field for a time in the page's zone. A time that is left as it was given stays exact, even in a repeated hour. */
function timeField(time) {
  const given = time == null ? "" : iso(time + zoneOffset(time)).slice(0, 16);
  const input = h("input", { type: "datetime-local", value: given, min: "1990-01-01T00:00", max: "2199-12-31T23:59" });
  const read = () => {
    if (input.value === given) return time ?? null;
    const local = seconds(`${input.value}Z`);
    return input.value ? local - zoneOffset(local - zoneOffset(local)) : null;
  };
  return { input, read };
}

/**
 * Opens the form for a note, and resolves with a sentence on what was saved. `start` and `end` are those of a picked
 * stretch, if any. `now()` is the daemon's time.
 */
export async function askForNote(instrument, channels, now, start, end) {
  const picked = start != null;
  const from = timeField(picked ? Math.floor(start / MINUTE_S) * MINUTE_S : null);
  const to = timeField(picked && end + MINUTE_S < now() ? Math.ceil(end / MINUTE_S) * MINUTE_S : null);
  const radios = Object.keys(KINDS).map((kind) => h("input", { type: "radio", name: "kind", value: kind, checked: kind === (picked ? "bad" : "cleaned") ? "" : null }));
  const boxes = channels.map(({ name }) => h("input", { type: "checkbox", value: name }));
  const [meaning, text] = [h("p", { class: "hint" }), h("textarea", { rows: 2, maxlength: LONGEST_TEXT })];
  const kinds = h("div", { class: "choices", role: "radiogroup", "aria-label": "Kind of note" }, radios.map((radio) => tick(radio, KINDS[radio.value][0])));
  const kind = () => radios.find(({ checked }) => checked).value;

  function explain() {
    patch(meaning, KINDS[kind()][1]);
    [from.input.required, text.required] = [kind() === "bad", kind() === "remark"];
  }

  function body() {
    const [start, end] = [from.read(), to.read()];
    const chosen = boxes.filter(({ checked }) => checked).map(({ value }) => value);
    return { instrument, kind: kind(), start: start && iso(start), end: end && iso(end), text: text.value, channels: chosen };
  }

  kinds.addEventListener("change", explain);
  explain();
  const zone = zoneName(start ?? now());
  const note = await ask({
    title: `A note for ${instrument}`, action: "Save the note", path: "notes", body,
    names: { "`start`": "“From”", "`end`": "“To”" },
    fields: [
      kinds, meaning,
      h("div", { class: "times" }, field(`From (${zone})`, from.input), field("To (empty is now)", to.input)),
      h("details", {}, h("summary", {}, "Only some channels"), h("div", { class: "choices" }, boxes.map((box, index) => tick(box, channels[index].label)))),
      field("Text", text),
    ],
  });
  const period = note && (note.start === note.end ? `at ${stamp(note.start)}` : `from ${stamp(note.start)} to ${stamp(note.end)}`);
  return note && `Saved as note ${note.number}: ${note.kind}, ${period}.`;
}
