// Numbers and times as people read them.

const DAY = 86400;
const inUtc = (parts) => new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...parts });
const DATE = inUtc({ weekday: "short", day: "numeric", month: "short" });
const FULL_DATE = inUtc({ weekday: "short", day: "numeric", month: "short", year: "numeric" });
const HOUR = inUtc({ hour: "2-digit", minute: "2-digit" });
const INSTANT = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
const formats = new Map();

/** To so many significant digits, but with every digit before the point. */
export function number(value, digits = 3) {
  if (!Number.isFinite(value)) return "–";
  return fixed(value, Math.min(Math.max(digits - 1 - orderOf(value), 0), 6));
}

/** The power of ten of the first digit. */
export const orderOf = (value) => (value ? Math.floor(Math.log10(Math.abs(value))) : 0);

function fixed(value, decimals) {
  if (!formats.has(decimals)) {
    const options = { maximumFractionDigits: decimals, signDisplay: "negative" };
    formats.set(decimals, new Intl.NumberFormat("en-GB", options));
  }
  return formats.get(decimals).format(value).replace("-", "−");
}

export const quantity = (value, unit, digits) =>
  Number.isFinite(value) ? `${number(value, digits)} ${unit}`.trim() : "–";

/** Never 0% or 100% for what is only nearly so. */
export function percent(share) {
  if (share > 0.995) return ">99%";
  return share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`;
}

export const unitName = (unit) => unit.replace(/(m|ft)3/, "$1³");

export const capital = (text) => text[0].toUpperCase() + text.slice(1);

export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  if (seconds < 2 * DAY) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / DAY)} days`;
}

/** A moment of real time, such as that of an operator's act, in the browser's own zone. */
export const instant = (time) => INSTANT.format(new Date(time));

// The API gives a time as a date and time, or as seconds where the readings have no dates. Dates
// are shown on the network's own clock, whatever zone the browser is in.

export const isDated = (time) => typeof time === "string";

export const secondsOf = (time) =>
  isDated(time) ? Date.parse(`${time.slice(0, 19)}Z`) / 1000 : time;

export const hourOf = (seconds) => HOUR.format(1000 * seconds);

export const dayOf = (seconds, dated, format = DATE) =>
  dated ? format.format(1000 * seconds).replace(",", "") : `Day ${Math.floor(seconds / DAY) + 1}`;

export const moment = (time) =>
  `${dayOf(secondsOf(time), isDated(time))}, ${hourOf(secondsOf(time))}`;

export const fullMoment = (time) =>
  `${dayOf(secondsOf(time), isDated(time), FULL_DATE)}, ${hourOf(secondsOf(time))}`;
