// The URL says what the page shows: #instrument=cimel905&date=2024-05-03&body=moon&span=year&of=2023-01-01&time=utc.
// `time` is `utc` or `device`, and else the station's. `points=all` shows a span's observations in place of its means.
// Without a `date`, the page follows the newest day. The week, month or year is the one that holds `of`, or else that day.

import { SPANS } from "./spans.js";

const parameters = () => new URLSearchParams(location.hash.slice(1));
const asDate = (text) => (/^\d{4}-\d\d-\d\d$/.test(text) && !Number.isNaN(Date.parse(text)) ? text : null);

export function route() {
  const hash = parameters();
  return {
    instrument: hash.get("instrument"),
    date: asDate(hash.get("date")),
    body: hash.get("body"),
    span: SPANS.includes(hash.get("span")) ? hash.get("span") : "month",
    of: asDate(hash.get("of")),
    time: ["utc", "device"].includes(hash.get("time")) ? hash.get("time") : "",
    points: hash.get("points") === "all",
  };
}

/** Returns the present address with these changes. Null removes a parameter. */
export function link(changes) {
  const hash = parameters();
  for (const [name, value] of Object.entries(changes)) {
    if (value == null) hash.delete(name);
    else hash.set(name, value);
  }
  return `#${hash}`;
}

export const instrumentLink = (instrument) => link({ instrument, date: null, body: null, of: null });
export const dayLink = (date) => link({ date, of: null });

/** Makes a button lead to `target`, or nowhere. It is never `disabled`, since that would drop the keyboard's focus. */
export function lead(button, target) {
  button.setAttribute("aria-disabled", !target);
  button.onclick = () => target && location.assign(target);
}
