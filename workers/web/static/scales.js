// From values to colours. Every ramp runs steadily from light to dark or back, so its order can be
// read with any kind of colour vision. "viridis" follows van der Walt and Smith's (CC0).

import { roundTicks } from "./ticks.js";

export const SHADES = 32;
export const NO_VALUE = "#b9c1cb";

const RAMPS = {
  viridis: ["#c2df23", "#5ec962", "#21a585", "#2a788e", "#3e4a89", "#440154"],
  blue: ["#b4d3e6", "#5fa8d3", "#2171b5", "#14427f", "#0a1c42"],
  purple: ["#f3c178", "#ec8565", "#c0457a", "#782282", "#2a115a"],
  heat: ["#ccd3db", "#f5b556", "#e8701f", "#b5281c", "#5c0a1e"],
  diverging: ["#1b4f9c", "#6aa6d6", "#c9ced4", "#ec9a4e", "#a33b0b"],
};

/**
 * A layer's scale: its `colours`, `shade(value)` to index them, and `ticks` for the legend.
 * The range of an `earlier` scale is kept while it still suits, so that live colours hold still.
 */
export function scaleOf(layer, values, earlier) {
  const needed = layer.range ?? rangeOf(layer, values);
  const range = earlier && suits(earlier.range, needed) ? earlier.range : needed;
  const [low, high] = range;
  const bend = layer.root ? 2 : 1;
  const share = (value) => Math.min(Math.max((value - low) / (high - low), 0), 1) ** (1 / bend);
  return {
    range,
    colours: Array.from({ length: SHADES }, (_, k) => blend(RAMPS[layer.ramp], k / (SHADES - 1))),
    shade: (value) => (Number.isFinite(value) ? Math.round(share(value) * (SHADES - 1)) : -1),
    ticks: [0, 0.5, 1].map((at) => ({ at, value: low + (high - low) * at ** bend })),
  };
}

/** Leaves out the last per cent at each end: one pump's suction side should not set the scale. */
function rangeOf(layer, values) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  const spare = Math.floor(sorted.length / 100);
  const [low, high] = sorted.length ? [sorted[spare], sorted.at(-1 - spare)] : [0, 1];
  if (layer.ramp === "diverging") {
    const edge = roundTicks(0, Math.max(-low, high), 4).at(-1);
    return [-edge, edge];
  }
  const ticks = roundTicks(layer.root ? 0 : low, high, 6);
  return [ticks[0], ticks.at(-1)];
}

const suits = ([low, high], [from, to]) =>
  low <= from && to <= high && to - from > (high - low) / 5;

function blend(stops, share) {
  const place = Math.min(Math.floor(share * (stops.length - 1)), stops.length - 2);
  const weight = share * (stops.length - 1) - place;
  const channel = (stop, k) => parseInt(stops[stop].slice(1 + 2 * k, 3 + 2 * k), 16);
  const mixed = [0, 1, 2].map(
    (k) => channel(place, k) * (1 - weight) + channel(place + 1, k) * weight,
  );
  return `rgb(${mixed.map(Math.round).join(" ")})`;
}
