// Chooses the range of a chart's axes, and ticks at round values.

import { DAY_S, MONTHS, clock, dayMonth, fixed, monthYear, zoneOffset } from "./format.js";

const CLOCK_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720].map((minutes) => 60 * minutes);
const DATE_STEPS_S = [1, 2, 4, 7, 14].map((days) => DAY_S * days);
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120];
const MONTH_S = (365.25 / 12) * DAY_S;
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });

/** Returns the multiples of `step` from `low` to `high`. Adding 0 turns −0 into 0. */
function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step + 0);
}

/**
 * Returns an axis that holds `low` to `high` with a margin, and spans at least `least`. The margin never crosses zero
 * from above.
 */
export function valueAxis(low, high, least, tickCount) {
  const room = Math.max(0.06 * (high - low), (least - (high - low)) / 2);
  const bottom = low >= 0 ? Math.max(low - room, 0) : low - room;
  const top = Math.max(high + room, bottom + least);
  const rough = (top - bottom) / tickCount;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const label = (value) => (step >= 1000 ? COMPACT.format(value) : digits > 4 && value ? value.toExponential(1) : fixed(value, digits));
  const ticks = multiples(bottom, top, step).map((value) => ({ value, label: label(value) }));
  return { low: bottom, high: top, ticks };
}

/** Returns ticks at round times of day. On an axis of more than a day, those at midnight show the date. */
function hourTicks(low, high, leastStep) {
  const step = [...CLOCK_STEPS_S, ...DATE_STEPS_S].find((each) => each >= leastStep);
  if (!step) return monthTicks(low, high, leastStep);
  const dated = high - low > DAY_S;
  return multiples(low + zoneOffset(low), high + zoneOffset(high), step).map((local) => {
    const value = local - zoneOffset(local - zoneOffset(local));
    return { value, label: dated && local % DAY_S === 0 ? dayMonth(local) : clock(value) };
  });
}

/** Returns ticks on the first days of months. */
function monthTicks(low, high, leastStep) {
  const step = MONTH_STEPS.find((each) => each * MONTH_S >= leastStep) ?? MONTH_STEPS.at(-1);
  const ticks = multiples(low / MONTH_S - 1, high / MONTH_S + 1, step).map((months) => {
    const value = Date.UTC(1970, months, 1, 12) / 1000;
    return { value, label: step >= 12 ? `${1970 + months / 12}` : months % 12 ? MONTHS[months % 12] : monthYear(value) };
  });
  return ticks.filter(({ value }) => value >= low && value <= high);
}

/** Returns ticks for dates, each at its noon. */
function dateTicks(low, high, leastStep) {
  const [step, noon] = [DATE_STEPS_S.find((each) => each >= leastStep), DAY_S / 2];
  if (!step) return monthTicks(low, high, leastStep);
  return multiples(low - noon, high - noon, step).map((value) => ({ value: value + noon, label: dayMonth(value) }));
}

/** Returns an axis of hours, or of dates if `daily`. It has a margin at both ends, unless it is `exact`. */
export function timeAxis(first, last, daily, tickCount, exact) {
  const room = exact ? 0 : Math.max(0.015 * (last - first), daily ? DAY_S / 2 : 600);
  const [low, high] = [first - room, last + room];
  return { low, high, ticks: (daily ? dateTicks : hourTicks)(low, high, (high - low) / tickCount) };
}
