// Scenario runs, with their progress and throughput.

import { empty, h, table } from "./dom.js";
import { duration, number } from "./format.js";

const COLUMNS = ["Run", "State", "Progress", "Scenarios a second", "Time", "Output"];

export function runTable(runs) {
  if (runs.length) return table(COLUMNS, runs.map(row));
  const command = h("code", {}, "cotree scenarios NET.inp --out DIR --kafka … --redis …");
  return empty("No scenario runs", "Runs on the cluster are listed here. Start one with ", command);
}

function row({ name, state, error, done, total, rate, started, updated, location }) {
  const running = state === "running";
  const left =
    running &&
    total &&
    rate > 0 &&
    h("small", { class: "muted" }, `${duration((total - done) / rate)} to go`);
  return [
    [
      h("strong", {}, name),
      h("small", { class: "muted" }, new Date(started).toLocaleString("en-GB")),
    ],
    [h("span", { class: `badge ${state}` }, state), error && h("small", {}, error)],
    [
      total > 0 && h("progress", { max: total, value: done, "aria-label": `Progress of ${name}` }),
      h(
        "small",
        {},
        total ? `${number(done)} of ${number(total)}` : `${number(done)}, with no end set`,
      ),
    ],
    number(rate),
    [duration((new Date(updated) - new Date(started)) / 1000), left],
    h("code", {}, location),
  ];
}
