// The demo's card: where the simulated leaks truly are, and how each alarm compares.

import { h } from "./dom.js";
import { duration, moment, quantity } from "./format.js";

const LISTED = 3;

/** `on` has pause(paused), arm(armed), repair(number) and visit(type, id). */
export function demoCard(demo, armed, on) {
  const pause = h(
    "button",
    { onclick: () => on.pause(!demo.paused) },
    demo.paused ? "Play" : "Pause",
  );
  const toggle = h("input", {
    type: "checkbox",
    checked: armed,
    onchange: (event) => on.arm(event.target.checked),
  });
  const quiet =
    "The monitor sees only noisy readings, and its model is not quite right. A leak is about to start.";
  const leaks = demo.leaks
    .toReversed()
    .filter((leak, rank) => leak.running || rank === 0)
    .slice(0, LISTED);
  return [
    h("header", {}, h("h2", {}, "Simulated town"), pause),
    leaks.length
      ? h(
          "ul",
          {},
          leaks.map((leak) => leakRow(leak, on)),
        )
      : h("p", {}, quiet),
    h("label", {}, toggle, "Click any pipe to open a leak there"),
  ];
}

export const leakMarks = (demo, geometry) =>
  demo.leaks
    .filter((leak) => leak.running && leak.pipe !== null)
    .map(({ pipe }) => ({ element: geometry.find("link", pipe), label: "True leak" }));

export const leakEvents = (demo) =>
  demo.leaks.map(({ start }) => ({ time: start, label: "Leak starts", style: "truth" }));

function leakRow(leak, on) {
  const place =
    leak.pipe === null
      ? "somewhere in town"
      : [
          "in ",
          h("button", { class: "link", onclick: () => on.visit("link", leak.pipe) }, leak.pipe),
        ];
  return h(
    "li",
    { "data-key": leak.number },
    h(
      "div",
      {},
      h("strong", {}, leak.running ? "True leak " : "Repaired leak ", place),
      h("p", {}, verdict(leak)),
    ),
    leak.running &&
      leak.pipe !== null &&
      h("button", { onclick: () => on.repair(leak.number) }, "Repair"),
  );
}

function verdict({ flow, start, found, running }) {
  const size = `${quantity(flow, "L/s", 2)} from ${moment(start)}.`;
  if (!found) return `${size} ${running ? "The monitor has not been told, and is looking…" : ""}`;
  const away =
    found.distance === null ? "in another zone" : `${quantity(found.distance, "m", 2)} away`;
  const miss = found.distance === 0 ? "this very pipe" : `a pipe ${away}`;
  return `${size} Alarm ${found.alarm} came after ${duration(found.delay)}, and names ${miss}.`;
}
