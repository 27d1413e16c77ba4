// What an alarm rests on: its suspects, and how the sensors moved.

import { facts, h, svg } from "./dom.js";
import { moment, number, percent, quantity, unitName } from "./format.js";
import { extent } from "./ticks.js";

const NODES_LISTED = 4;
const SENSORS_LISTED = 5;
const BAR = 72;

/** `visit(type, id)` is called for an element whose name is clicked. */
export function evidenceOf(alarm, units, visit) {
  const link = (type, id) => h("button", { class: "link", onclick: () => visit(type, id) }, id);
  const times = facts([
    ["Began", moment(alarm.onset)],
    [alarm.open ? "Updated" : "Closed", moment(alarm.updated)],
  ]);
  if (alarm.kind === "leak")
    return [times, suspects(alarm.pipes, link), central(alarm.pipes), movements(alarm.evidence)];
  if (alarm.kind === "pressure") return [times, breaches(alarm, units, link)];
  if (alarm.kind === "district")
    return [times, facts([["Placed", alarm.leak ? `By alarm ${alarm.leak}` : "Not yet"]])];
  return times;
}

/** The elements that an alarm points at, likeliest or worst first, each with a weight up to 1. */
export function suspectsOf(alarm, geometry) {
  const sure = (elements) => elements.filter(Boolean).map((element) => ({ element, weight: 1 }));
  if (alarm.kind === "sensor") return sure([geometry.ofSensor(alarm.sensor)]);
  if (alarm.kind === "district") return sure(alarm.meters.map(geometry.ofSensor));
  if (alarm.place === "sensor") return sure([geometry.ofSensor(alarm.element)]);
  if (alarm.place) return sure([geometry.find(alarm.place, alarm.element)]);
  const greatest = extent((alarm.pipes ?? []).map((pipe) => pipe.probability))[1];
  return [
    ...(alarm.pipes ?? []).map(({ id, probability }) => ({
      element: geometry.find("link", id),
      weight: probability / greatest,
    })),
    ...(alarm.nodes ?? []).map(({ id }) => ({ element: geometry.find("node", id), weight: 0.5 })),
  ].filter(
    ({ element }, rank) =>
      element && (rank === 0 || (alarm.pipes?.[rank].probability ?? 1) >= 0.005),
  );
}

const rows = (title, cells) => [
  h("h4", {}, title),
  h(
    "table",
    { class: "bars" },
    h(
      "tbody",
      {},
      cells.map((row) =>
        h(
          "tr",
          {},
          row.map((cell) => h("td", {}, cell)),
        ),
      ),
    ),
  ),
];

const bar = (...shapes) => svg("svg", { width: BAR, height: 14, "aria-hidden": true }, shapes);

function suspects(pipes, link) {
  const listed = pipes.filter((pipe, rank) => rank === 0 || pipe.probability >= 0.005);
  const rest = listed.reduce((left, { probability }) => left - probability, 1);
  return rows(
    "Suspect pipes",
    [...listed, ...(rest >= 0.005 ? [{ probability: rest }] : [])].map(({ id, probability }) => [
      id === undefined ? h("span", { class: "muted" }, "Elsewhere") : link("link", id),
      bar(
        svg("rect", { class: "track", y: 3, width: BAR, height: 8, rx: 2 }),
        svg("rect", { class: "likely", y: 3, width: BAR * probability, height: 8, rx: 2 }),
      ),
      percent(probability),
    ]),
  );
}

const central = ([first, ...others]) =>
  others.some(({ probability }) => probability > first.probability) &&
  h(
    "small",
    { class: "muted" },
    "The first is not the likeliest, but the best place to search from.",
  );

/** In standard deviations, so that pressures and flows share one scale. */
function movements(sensors) {
  const clearest = sensors
    .filter(
      ({ observed, expected, deviation }) =>
        observed !== null && expected !== null && deviation > 0,
    )
    .map((s) => ({ ...s, seen: s.observed / s.deviation, due: s.expected / s.deviation }))
    .sort((a, b) => Math.abs(b.due) - Math.abs(a.due))
    .slice(0, SENSORS_LISTED);
  if (!clearest.length) return null;
  const [low, high] = extent([0, ...clearest.flatMap(({ seen, due }) => [seen, due])]);
  const x = (value) => 2 + ((value - low) / (high - low || 1)) * (BAR - 4);
  const cells = clearest.map(({ sensor, unit, observed, seen, due }) => [
    h("bdi", {}, sensor),
    bar(
      svg("rect", {
        class: "seen",
        x: x(Math.min(seen, 0)),
        y: 3,
        width: Math.abs(x(seen) - x(0)),
        height: 8,
      }),
      svg("rect", { class: "due", x: x(due) - 1, width: 2, height: 14 }),
    ),
    `${observed > 0 ? "+" : ""}${quantity(observed, unitName(unit), 2)}`,
  ]);
  const key = "Bars: how far each has moved. Ticks: how far this leak would move it.";
  return [rows("Sensors that show it", cells), h("small", { class: "muted" }, key)];
}

function breaches({ nodes, node_count }, units, link) {
  const cells = nodes
    .slice(0, NODES_LISTED)
    .map(({ id, limit }) => [link("node", id), "", quantity(limit, units.pressure)]);
  return rows(`Furthest outside, of ${number(node_count)}`, cells);
}
