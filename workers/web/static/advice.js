// Advice on valve settings. It is only advice: nothing here or behind it moves a valve.

import { h, table } from "./dom.js";
import { moment, quantity, unitName } from "./format.js";

const NODES_NAMED = 5;

/** `visit(type, id)` is called for an element whose name is clicked. */
export function adviceCard({ time, summary, valves, outside }, visit) {
  const link = (type, id) => h("button", { class: "link", onclick: () => visit(type, id) }, id);
  const row = ({ valve, present, advised, unit }) => [
    link("link", valve),
    quantity(present, unitName(unit)),
    h(advised === present ? "span" : "strong", {}, quantity(advised, unitName(unit))),
  ];
  const named = outside.slice(0, NODES_NAMED).map((id, k) => [k > 0 && ", ", link("node", id)]);
  return [
    h("header", {}, h("h2", {}, "Valve advice"), h("small", { class: "muted" }, moment(time))),
    h("p", {}, summary),
    table(["Valve", "Now", "Advised"], valves.map(row)),
    outside.length > 0 && h("p", {}, "Still outside the band: ", named),
  ];
}
