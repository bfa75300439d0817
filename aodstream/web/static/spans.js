// Weeks, months and years. Dates are texts like 2024-05-03, which sort as they should.

import { DAY_S, date, dayMonth, monthYear, seconds } from "./format.js";

export const SPANS = ["week", "month", "year", "all"];

export const plusDays = (day, days) => new Date((seconds(day) + days * DAY_S) * 1000).toISOString().slice(0, 10);
export const noon = (day) => seconds(day) + DAY_S / 2;

/** Returns the start of a span's first date and the end of its last, as times on a chart of days. */
export const dayEdges = ({ from, to }) => [seconds(from), seconds(to) + DAY_S];

/**
 * Returns the seconds to add to a time on a chart of days to get the true time. A solar day begins at the station's
 * midnight, and a night at its noon.
 */
export const solarShift = (longitude, byNight) => (byNight ? DAY_S / 2 : 0) - (longitude / 360) * DAY_S;

/** Returns the day of the week, from 0 for Monday. */
export const weekday = (day) => (new Date(day).getUTCDay() + 6) % 7;

export function datesOf({ from, to }) {
  return Array.from({ length: (seconds(to) - seconds(from)) / DAY_S + 1 }, (_, index) => plusDays(from, index));
}

function monthOf(day) {
  const from = `${day.slice(0, 7)}-01`;
  const following = `${plusDays(from, 31).slice(0, 7)}-01`;
  return { from, to: plusDays(following, -1) };
}

/** Returns the span of this kind that holds `day`. A year is cut to the months from `first` to `last`, which have data. */
export function spanOf(kind, day, { first, last }) {
  if (kind === "week") {
    const [from, to] = [plusDays(day, -weekday(day)), plusDays(day, 6 - weekday(day))];
    return { kind, from, to, title: `${dayMonth(seconds(from))} to ${date(seconds(to))}` };
  }
  if (kind === "month") return { kind, ...monthOf(day), title: monthYear(seconds(day)) };
  if (kind === "year") {
    const year = day.slice(0, 4);
    const from = first.startsWith(year) ? monthOf(first).from : `${year}-01-01`;
    return { kind, from, to: last.startsWith(year) ? monthOf(last).to : `${year}-12-31`, title: year };
  }
  return { kind, from: first, to: last, title: `${monthYear(seconds(first))} to ${monthYear(seconds(last))}` };
}
