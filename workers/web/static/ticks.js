// Round numbers and round times for axes and legends.

import { dayOf, hourOf } from "./format.js";

const HOUR = 3600;
const DAY = 24 * HOUR;
const TIME_STEPS = [60, 300, 900, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY];
const FIRST_MONDAY = 4 * DAY;

/** About `wanted` round values, from at or below `low` to at or above `high`. */
export function roundTicks(low, high, wanted) {
  const span = high - low > 1e-9 * Math.abs(high) ? high - low : Math.abs(high) / 10 || 1;
  const power = 10 ** Math.floor(Math.log10(span / wanted));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= (0.999 * span) / wanted);
  const first = Math.floor(low / step);
  const steps = Math.max(Math.ceil(high / step) - first, 1);
  return Array.from({ length: steps + 1 }, (_, k) => (first + k) * step);
}

/** At most `wanted` of {at, label} between two times in seconds. */
export function timeTicks(first, last, wanted, dated) {
  const least = (last - first) / wanted;
  const step = TIME_STEPS.find((s) => s >= least) ?? Math.ceil(least / (7 * DAY)) * 7 * DAY;
  const origin = dated ? FIRST_MONDAY : 0;
  const ticks = [];
  for (let at = Math.ceil((first - origin) / step) * step + origin; at <= last; at += step) {
    ticks.push({ at, label: at % DAY ? hourOf(at) : dayOf(at, dated) });
  }
  return ticks;
}

/** The least and the greatest of the values that are numbers; [0, 1] if none is. */
export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return low <= high ? [low, high] : [0, 1];
}
