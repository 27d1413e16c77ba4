// A report: the content that its file carries, shown with the control room's map and charts.

import { AlarmList, alarmMarks } from "./alarms.js";
import { Chart } from "./chart.js";
import { empty, facts, h, render, table } from "./dom.js";
import { suspectsOf } from "./evidence.js";
import { Explorer } from "./explorer.js";
import { number } from "./format.js";
import { Inspector } from "./inspector.js";
import { layersOf } from "./layers.js";

const report = await unpacked(document.getElementById("content").textContent);
const alarms = report.alarms ?? [];
const parts = {
  map: h("section", { class: "explorer", "aria-label": "Map" }),
  history: h("section", { class: "inspector", "aria-label": "History", hidden: !report.histories }),
  alarms: h("aside", { "aria-label": "Alarms", hidden: !report.alarms }),
};
document
  .querySelector("main")
  .append(
    h(
      "header",
      {},
      h("h1", {}, report.title),
      h("p", { class: "muted" }, `Written by ${report.written}`),
      facts(report.facts),
    ),
    h("div", { class: "panel room" }, h("div", {}, parts.map, parts.history), parts.alarms),
    ...report.sections.map(section),
  );

let [selected, chosen] = [null, null];
const explorer = new Explorer(parts.map, report.map, select);
const inspector = new Inspector(parts.history, report.state ? "Week" : "All");
const { geometry, map } = explorer;
const list = new AlarmList(report.map.units, {
  visit: (type, id) => visit([geometry.find(type, id)]),
  choose(number) {
    chosen = number;
    visit(suspects().map(({ element }) => element));
  },
});
const quiet = report.state?.learning
  ? "The readings ended before the monitor had finished learning."
  : "";
render(
  parts.alarms,
  h("h2", {}, "Alarms"),
  alarms.length ? list.element : empty("No alarms", quiet),
);
explorer.show(
  [...layersOf(report.state, report.map.units), ...report.layers],
  report.state?.health,
);
select(report.histories ? geometry.sensors[0] : null);

function select(element) {
  selected = element;
  show();
}

function visit(elements) {
  if (elements.length) map.show(elements);
  select(elements[0] ?? selected);
}

function suspects() {
  return alarms
    .filter((alarm) => alarm.number === chosen)
    .flatMap((alarm) => suspectsOf(alarm, geometry));
}

function show() {
  const curves = selected && report.histories?.[selected.type][selected.index];
  const history = curves ? { ...curves, times: report.histories.times } : { times: [] };
  const absent = "In a network this large, the report holds those of the sensors and sources.";
  map.mark({ selected, suspects: suspects(), alarms: alarmMarks(alarms, chosen, geometry) });
  inspector.show({
    geometry,
    element: selected,
    state: report.state,
    history,
    absent: curves ? "" : absent,
  });
  list.show(alarms, chosen);
}

function section({ title, note, plots, text, table: cells }) {
  const cell = (value) => (typeof value === "string" ? value : number(value));
  return h(
    "section",
    { class: "panel part" },
    h("h2", {}, title),
    note && h("p", { class: "muted" }, note),
    text && h("pre", {}, text),
    plots &&
      h(
        "div",
        { class: "plots" },
        plots.map((plot) => new Chart(plot).element),
      ),
    cells &&
      table(
        cells.columns,
        cells.rows.map((row) => row.map(cell)),
      ),
  );
}

function unpacked(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return new Response(
    new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")),
  ).json();
}
