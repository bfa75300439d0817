// Ranges and ticks at round values.

import { DAY_S, clock, date, dayMonth, fixed } from "./format.js";

const CLOCK_STEPS_S = [5, 10, 15, 30, 60, 120, 180, 240, 360, 720].map((minutes) => 60 * minutes);
const DATE_STEPS_S = [1, 2, 4, 7, 14, 30, 60, 120, 365].map((days) => DAY_S * days);

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step + 0);
}

/** An axis that holds `low` to `high` with some room, and spans `least` or more. A floor of zero stays. */
export function valueAxis(low, high, least, tickCount) {
  const room = Math.max(0.06 * (high - low), (least - (high - low)) / 2);
  const bottom = low >= 0 ? Math.max(low - room, 0) : low - room;
  const top = Math.max(high + room, bottom + least);
  const rough = (top - bottom) / tickCount;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const ticks = multiples(bottom, top, step).map((value) => ({ value, label: fixed(value, digits) }));
  return { low: bottom, high: top, ticks };
}

/** Hours of a day, or dates if `daily`. */
export function timeAxis(first, last, daily, tickCount) {
  const room = Math.max(0.015 * (last - first), daily ? DAY_S / 2 : 600);
  const [low, high] = [first - room, last + room];
  const steps = daily ? DATE_STEPS_S : CLOCK_STEPS_S;
  const step = steps.find((each) => each >= (high - low) / tickCount) ?? steps.at(-1);
  const label = !daily ? clock : high - low > 365 * DAY_S ? (time) => date(time).replace(/^\d+ /, "") : dayMonth;
  const noon = daily ? DAY_S / 2 : 0;
  const ticks = multiples(low - noon, high - noon, step).map((value) => ({ value: value + noon, label: label(value) }));
  return { low, high, ticks };
}
