// Every sensor, those in trouble first, and the sources that bring their readings.

import { get, getSources } from "./api.js";
import { choices, h, render, table } from "./dom.js";
import { count, duration, moment, number, quantity, unitName } from "./format.js";
import { icon } from "./legend.js";
import { symbolOfHealth } from "./symbols.js";

const COLUMNS = [
  "Sensor",
  "Measures",
  "Health",
  "Last reading",
  "At",
  "Estimate",
  "Difference",
  "Alarms",
];
const SOURCE_COLUMNS = [
  "Source",
  "Kind",
  "State",
  "Readings",
  "Last reading",
  "Tags without a sensor",
];
const TAGS_NAMED = 10;
const DIGITS = 4;

const isTroubled = ({ health }) => Boolean(health) && health !== "good";
const SELECTIONS = { All: () => true, "Not trusted": isTroubled };

export class SensorsView {
  #sources = h("section", { id: "sources", "aria-label": "Sources" });
  #tally = h("p", { class: "muted" });
  #choices = h("div", {});
  #words = h("input", { type: "search", placeholder: "Find", "aria-label": "Find a sensor" });
  #table = h("div", { id: "sensor-table" });
  #selection = "All";
  #sensors = [];
  #revision;

  constructor(parent, room) {
    this.room = room;
    this.#words.addEventListener("input", () => this.#show());
    const header = h("header", {}, h("h2", {}, "Sensors"), this.#words, this.#choices);
    parent.replaceChildren(this.#sources, header, this.#tally, this.#table);
  }

  async update({ state_revision: revision }, { sources }) {
    if (revision !== this.#revision)
      this.#sensors = (await get("sensors", this.room.query)).sensors;
    this.#revision = revision;
    this.#sources.hidden = !sources;
    if (sources) {
      const rows = (await getSources()).map(sourceRow);
      render(this.#sources, h("h2", {}, "Sources"), table(SOURCE_COLUMNS, rows));
    }
    this.#show();
  }

  #show() {
    const alarmsOf = new Map(this.#sensors.map(({ id }) => [id, []]));
    for (const alarm of this.room.alarms) alarmsOf.get(alarm.sensor)?.push(alarm);
    const faults = ({ id }) => alarmsOf.get(id).length;
    const words = this.#words.value.trim().toLowerCase();
    const listed = this.#sensors
      .filter(SELECTIONS[this.#selection])
      .filter((one) =>
        `${one.id} ${one.kind} ${one.node ?? one.link}`.toLowerCase().includes(words),
      )
      .sort((a, b) => isTroubled(b) - isTroubled(a) || faults(b) - faults(a));
    const select = (selection) => {
      this.#selection = selection;
      this.#show();
    };
    const troubled = this.#sensors.filter(isTroubled).length;
    render(
      this.#choices,
      choices("Sensors listed", Object.keys(SELECTIONS), this.#selection, select),
    );
    render(
      this.#tally,
      `${count(this.#sensors.length, "sensor")}, of which ${troubled || "none"} ${troubled > 1 ? "are" : "is"} not trusted. `,
      "The estimate rests on the model and on the trusted readings. A difference is bold where it is beyond the sensor's accuracy.",
    );
    render(
      this.#table,
      table(
        COLUMNS,
        listed.map((one) => this.#row(one, alarmsOf.get(one.id))),
      ),
    );
  }

  #row(sensor, alarms) {
    const { id, kind, node, link, health, time, age, reading, estimate, accuracy } = sensor;
    const unit = unitName(sensor.unit);
    const onclick = () => this.room.showElement(node === undefined ? "link" : "node", node ?? link);
    const difference = age === 0 && estimate !== null ? reading - estimate : NaN;
    const signed = `${difference > 0 ? "+" : ""}${quantity(difference, unit, 2)}`;
    const latest = alarms.find((alarm) => alarm.open) ?? alarms[0];
    return [
      h("button", { class: "link", onclick }, id),
      [
        `${kind} `,
        h("span", { class: "muted" }, `${node === undefined ? "of" : "at"} ${node ?? link}`),
      ],
      health &&
        h(
          "span",
          { class: "sensor" },
          icon(symbolOfHealth(health)),
          health === "good" ? "trusted" : health,
        ),
      quantity(reading, unit, DIGITS),
      time === null
        ? "never"
        : [moment(time), age > 0 && h("span", { class: "muted" }, ` (${duration(age)} behind)`)],
      quantity(estimate, unit, DIGITS),
      h(Math.abs(difference) > accuracy ? "b" : "span", {}, signed),
      latest && this.room.alarmLink(latest.number, count(alarms.length, "alarm")),
    ];
  }
}

function sourceRow({ name, kind, state, detail, readings, last_reading, unmatched_tags }) {
  const more = unmatched_tags.length - TAGS_NAMED;
  return [
    h("bdi", {}, name),
    kind,
    [h("span", { class: `badge ${state}` }, state), detail && h("small", {}, detail)],
    number(readings),
    last_reading ?? "none yet",
    [unmatched_tags.slice(0, TAGS_NAMED).join(", "), more > 0 && `, and ${number(more)} more`],
  ];
}
