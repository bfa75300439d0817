// Formats numbers, times and names for the page. Times are Unix seconds.
// A date names a solar day, and has no time zone. A time of day is shown in the zone that the user chose.

import { UTC } from "./zone.js";

export const DAY_S = 86400;
export const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const YEAR_DAYS = 365.25;

let zone = UTC;

const moment = (time) => new Date(time * 1000);

export const useZone = (wanted) => (zone = wanted);
export const zoneOffset = (time) => zone.offset(time);

export function zoneName(time) {
  const offset = zoneOffset(time);
  const size = moment(Math.abs(offset)).toISOString().slice(11, 16).replace(/^0|:00$/g, "");
  return offset ? `UTC${offset < 0 ? "−" : "+"}${size}` : "UTC";
}

export const seconds = (iso) => Date.parse(iso) / 1000;
export const dayMonth = (time) => `${moment(time).getUTCDate()} ${MONTHS[moment(time).getUTCMonth()]}`;
export const monthYear = (time) => `${MONTHS[moment(time).getUTCMonth()]} ${moment(time).getUTCFullYear()}`;
export const date = (time) => `${dayMonth(time)} ${moment(time).getUTCFullYear()}`;

const exactClock = (time) => moment(time + zoneOffset(time)).toISOString().slice(11, 19);
const dated = (time, hours) => `${date(time + zoneOffset(time))} ${hours} ${zoneName(time)}`;
export const clock = (time) => exactClock(time).slice(0, 5);
export const localDate = (time) => date(time + zoneOffset(time));
export const stamp = (iso) => dated(seconds(iso), clock(seconds(iso)));
export const exactStamp = (time) => dated(time, exactClock(time));

export function ago(iso, nowIso) {
  const minutes = Math.floor((seconds(nowIso) - seconds(iso)) / 60);
  const days = Math.floor(minutes / 1440);
  if (minutes < 1) return "just now";
  if (minutes < 120) return `${minutes} min ago`;
  if (days < 2) return `${Math.floor(minutes / 60)} h ago`;
  if (days < 61) return `${days} days ago`;
  return days < 2 * YEAR_DAYS ? `${Math.floor((12 * days) / YEAR_DAYS)} months ago` : `${Math.floor(days / YEAR_DAYS)} years ago`;
}

/** Formats a signal to five digits, since it may be in volts or in millions of counts. */
export const significant = (value) => (value == null ? "–" : value.toLocaleString("en", { maximumSignificantDigits: 5 }));
export const fixed = (value, digits) => (value == null ? "–" : value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−"));
export const signed = (value, digits) => (value > 0 ? "+" : "") + fixed(value, digits);
export const count = (value) => value.toLocaleString("en");
export const percent = (part, whole) => `${Math.round((100 * part) / whole)} %`;

/** `no_beam|triplet` becomes `no beam, triplet`. */
export const words = (names) => names.replaceAll("_", " ").replaceAll("|", ", ");
