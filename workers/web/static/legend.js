// What the map's colours and symbols mean.

import { h, svg } from "./dom.js";
import { number, unitName } from "./format.js";
import { SYMBOLS } from "./symbols.js";

const WIDTH = 192;
const NAMES = {
  sensor: "Sensor",
  faulty: "Distrusted",
  silent: "Silent",
  reservoir: "Reservoir",
  tank: "Tank",
  pump: "Pump",
  valve: "Valve",
};

/** `symbols` is the set of those that are on the map. */
export const legend = (layer, scale, symbols) => [
  layer && ramp(layer, scale),
  h(
    "ul",
    { class: "keys" },
    Object.keys(NAMES)
      .filter((name) => symbols.has(name))
      .map((name) => h("li", {}, icon(name), NAMES[name])),
  ),
];

export const icon = (name) =>
  svg(
    "svg",
    { class: "icon", viewBox: "-11 -11 22 22", "aria-hidden": true },
    SYMBOLS[name].map(([d, fill, stroke]) => svg("path", { d, fill, stroke, "stroke-width": 1.5 })),
  );

function ramp(layer, { colours, ticks }) {
  const step = WIDTH / colours.length;
  const anchor = (at) => ({ 0: "start", 1: "end" })[at] ?? "middle";
  return h(
    "div",
    {},
    h(
      "strong",
      {},
      layer.title ?? layer.name,
      " ",
      h("span", { class: "muted" }, unitName(layer.unit)),
    ),
    svg(
      "svg",
      { width: WIDTH, height: 26, class: "ramp" },
      colours.map((fill, k) => svg("rect", { x: k * step, width: step + 0.5, height: 9, fill })),
      ticks.map(({ at, value }) =>
        svg("text", { x: at * WIDTH, y: 23, "text-anchor": anchor(at) }, number(value)),
      ),
    ),
  );
}
