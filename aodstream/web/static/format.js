// Numbers, times and names as the page words them. Times are Unix seconds, shown in UTC.

export const DAY_S = 86400;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const moment = (time) => new Date(time * 1000);

export const seconds = (iso) => Date.parse(iso) / 1000;
export const clock = (time) => moment(time).toISOString().slice(11, 16);
export const exactClock = (time) => moment(time).toISOString().slice(11, 19);
export const dayMonth = (time) => `${moment(time).getUTCDate()} ${MONTHS[moment(time).getUTCMonth()]}`;
export const date = (time) => `${dayMonth(time)} ${moment(time).getUTCFullYear()}`;
export const stamp = (iso) => `${date(seconds(iso))} ${clock(seconds(iso))}`;

export function ago(iso, nowIso) {
  const minutes = Math.floor((seconds(nowIso) - seconds(iso)) / 60);
  if (minutes < 1) return "just now";
  if (minutes < 120) return `${minutes} min ago`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}

export const fixed = (value, digits) => (value == null ? "–" : value.toFixed(digits).replace("-", "−"));
export const signed = (value, digits) => (value > 0 ? "+" : "") + fixed(value, digits);
export const count = (value) => value.toLocaleString("en");
export const percent = (part, whole) => `${Math.round((100 * part) / whole)} %`;

/** `no_beam|triplet` becomes `no beam, triplet`. */
export const words = (names) => names.replaceAll("_", " ").replaceAll("|", ", ");
