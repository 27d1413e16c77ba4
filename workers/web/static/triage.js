// Which alarms to show, and in what order: open ones first, by the water that they lose.

import { h } from "./dom.js";
import { secondsOf } from "./format.js";

const URGENCY = ["leak", "district", "pressure", "event", "sensor"];
const SECTIONS = ["Open", "Shelved", "Closed"];

const sectionOf = (alarm) => (!alarm.open ? "Closed" : alarm.shelved ? "Shelved" : "Open");

export const needsAcknowledging = (alarm) => sectionOf(alarm) === "Open" && !alarm.acknowledged;

const STANDINGS = {
  All: () => true,
  Open: (alarm) => sectionOf(alarm) === "Open",
  "To acknowledge": needsAcknowledging,
  Shelved: (alarm) => Boolean(alarm.shelved),
  Closed: (alarm) => !alarm.open,
};
const KINDS = {
  "All kinds": URGENCY,
  "Water lost": ["leak", "district"],
  Pressure: ["pressure"],
  Sensors: ["sensor"],
  "Other events": ["event"],
};

export class AlarmFilter {
  #standing = choice("Filter by standing", STANDINGS);
  #kind = choice("Filter by kind", KINDS);
  #words = h("input", { type: "search", placeholder: "Find", "aria-label": "Find in alarms" });
  element = h("div", { class: "filters" }, this.#standing, this.#kind, this.#words);

  constructor(onChange) {
    this.element.addEventListener("input", onChange);
  }

  clear() {
    this.#standing.selectedIndex = this.#kind.selectedIndex = 0;
    this.#words.value = "";
  }

  passes = (alarm) => {
    const texts = [
      `alarm ${alarm.number} ${alarm.title} ${alarm.text}`,
      ...(alarm.pipes ?? []).map(({ id }) => id),
      ...alarm.acts.map(({ by, text }) => `${by} ${text}`),
    ];
    return (
      STANDINGS[this.#standing.value](alarm) &&
      KINDS[this.#kind.value].includes(alarm.kind) &&
      texts.join("\n").toLowerCase().includes(this.#words.value.trim().toLowerCase())
    );
  };
}

/** [name, groups] for each section. A group is an alarm, and then its sensor's earlier ones. */
export function sectionsOf(alarms) {
  const groups = new Map();
  for (const alarm of alarms.toSorted(byUrgency)) {
    const key = alarm.sensor ?? alarm.number;
    groups.set(key, [...(groups.get(key) ?? []), alarm]);
  }
  return SECTIONS.map((name) => [
    name,
    [...groups.values()].filter(([first]) => sectionOf(first) === name),
  ]).filter(([, found]) => found.length);
}

function byUrgency(a, b) {
  if (a.open !== b.open) return b.open - a.open;
  const ahead = a.open
    ? (b.flow ?? 0) - (a.flow ?? 0) || URGENCY.indexOf(a.kind) - URGENCY.indexOf(b.kind)
    : secondsOf(b.updated) - secondsOf(a.updated);
  return ahead || b.number - a.number;
}

function choice(label, options) {
  const option = (name) => h("option", {}, name);
  return h("select", { "aria-label": label }, Object.keys(options).map(option));
}
