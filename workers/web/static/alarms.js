// The list of alarms. The chosen one unfolds to show its evidence, and what has been done about it.

import { empty, facts, h, render, table } from "./dom.js";
import { evidenceOf } from "./evidence.js";
import { count, instant, moment, quantity, secondsOf, unitName } from "./format.js";
import { AlarmFilter, sectionsOf } from "./triage.js";
import { OUTCOMES, actLines } from "./wording.js";

const LISTED_AT_FIRST = 25;
const SAID_BY_TITLE = ["sensor", "district"];

export class AlarmList {
  #filter = new AlarmFilter(() => this.#draw());
  #list = h("div", {});
  #alarms = [];
  #chosen = null;
  #whole = false;
  element = h("div", { hidden: true }, this.#filter.element, this.#list);

  /** `on` has choose(number) and visit(type, id) and, where acts can be done, an `operator`. */
  constructor(units, on) {
    [this.units, this.on] = [units, on];
  }

  show(alarms, chosen) {
    [this.#alarms, this.#chosen] = [alarms, chosen];
    this.#draw();
  }

  /** Bring the chosen alarm into view, whatever the filters were. */
  reveal() {
    this.#filter.clear();
    this.#draw();
    this.#list
      .querySelector("[aria-expanded=true]")
      ?.parentNode.scrollIntoView({ block: "nearest" });
  }

  #draw() {
    const sections = sectionsOf(this.#alarms.filter(this.#filter.passes));
    const rows = sections.map((section) => this.#section(...section));
    this.element.hidden = !this.#alarms.length;
    render(
      this.#list,
      rows.length ? h("ol", { class: "alarms" }, rows) : empty("No alarm passes these filters"),
    );
  }

  #section(name, groups) {
    const whole = this.#whole || name !== "Closed";
    const listed = groups.filter((group, k) => whole || k < LISTED_AT_FIRST || this.#holds(group));
    const showAll = () => {
      this.#whole = true;
      this.#draw();
    };
    return [
      h("li", { "data-key": name }, h("h3", {}, `${name} · ${groups.flat().length}`)),
      listed.map((group) => this.#card(group)),
      listed.length < groups.length &&
        h("li", { "data-key": "more" }, h("button", { onclick: showAll }, "Show the older ones")),
    ];
  }

  #holds = (group) => group.some(({ number }) => number === this.#chosen);

  #card(group) {
    const [[alarm, ...earlier], unfolded] = [group, this.#holds(group)];
    const [standing, word] = standingOf(alarm);
    const acts = group.flatMap((one) => one.acts).sort((a, b) => a.at.localeCompare(b.at));
    const comments = acts.filter((act) => act.text).length;
    const notes = [
      earlier.length > 0 && `${count(earlier.length, "earlier alarm")} of this sensor`,
      alarm.leak && `Placed by alarm ${alarm.leak}`,
      alarm.shelved && `Shelved until ${instant(alarm.shelved.until)}`,
      sequel(alarm, this.#alarms),
      comments > 0 && count(comments, "comment"),
    ].filter(Boolean);
    const loss = alarm.flow > 0 && quantity(+alarm.flow.toPrecision(2), unitName(this.units.flow));
    const onclick = () => this.on.choose(unfolded ? null : alarm.number);
    return h(
      "li",
      { class: `alarm ${alarm.kind}-alarm ${standing}`, "data-key": alarm.number },
      h(
        "button",
        { class: "summary", "aria-expanded": unfolded, onclick },
        h(
          "small",
          {},
          h("span", { class: "badge" }, word ?? standing),
          `Alarm ${alarm.number} · ${moment(alarm.raised)}`,
          loss && h("b", { class: "loss" }, loss),
        ),
        h("strong", {}, alarm.title),
        (unfolded || !SAID_BY_TITLE.includes(alarm.kind)) && h("span", {}, alarm.text),
        notes.length > 0 && h("small", { class: "notes" }, notes.join(" · ")),
      ),
      unfolded &&
        h(
          "div",
          { class: "evidence" },
          this.on.operator && buttons(alarm, this.on.operator),
          position(alarm),
          evidenceOf(alarm, this.units, this.on.visit),
          earlier.length > 0 && [h("h4", {}, "Earlier alarms"), earlierTable(earlier)],
          acts.length > 0 && [h("h4", {}, "Log"), h("ol", { class: "acts" }, acts.map(actLines))],
        ),
    );
  }
}

/** For the map: a ring at each open leak alarm, and at the chosen one even if it has closed. */
export const alarmMarks = (alarms, chosen, geometry) =>
  alarms
    .filter((alarm) => alarm.kind === "leak" && (alarm.open || alarm.number === chosen))
    .sort((a, b) => (b.number === chosen) - (a.number === chosen))
    .map(({ number, pipes }) => ({
      element: geometry.find("link", pipes[0].id),
      label: `Alarm ${number}: ${pipes[0].id}`,
    }))
    .filter(({ element }) => element);

const lastClosure = (alarm) => alarm.acts.findLast(({ action }) => action === "close");

/** Whether an operator has closed it, and nothing has happened to it since. */
function isResolved(alarm) {
  const closure = lastClosure(alarm);
  return closure && secondsOf(closure.time) >= secondsOf(alarm.updated);
}

function standingOf(alarm) {
  const outcome = isResolved(alarm) ? lastClosure(alarm).outcome : alarm.outcome;
  if (!alarm.open) return ["closed", OUTCOMES[outcome]];
  if (isResolved(alarm)) return ["closing"];
  return [alarm.shelved ? "shelved" : alarm.acknowledged ? "acknowledged" : "open"];
}

/** What the readings have made of a closure. */
function sequel(alarm, alarms) {
  if (alarm.open)
    return lastClosure(alarm) && !isResolved(alarm) && "Raised again since its closure";
  if (alarm.outcome !== "repaired") return null;
  const confirmed = alarms.some(({ repaired }) => repaired === alarm.number);
  return confirmed ? "The readings confirm the repair" : "The readings have not confirmed it yet";
}

/** With a plain minus sign, so that it can be pasted into a map. */
function position({ latitude, longitude }) {
  if (latitude == null) return null;
  const text = `${latitude.toFixed(5)}, ${longitude.toFixed(5)}`;
  return facts([["Latitude, longitude", h("span", { class: "position" }, text)]]);
}

const earlierTable = (alarms) =>
  table(
    ["Alarm", "Fault", "Began", "Closed"],
    alarms.map((one) => [`${one.number}`, one.fault, moment(one.onset), moment(one.updated)]),
  );

/** The first stays once pressed, so that the keyboard's focus has somewhere to be. */
function buttons(alarm, operator) {
  const button = (text, act, style) =>
    h("button", { class: style, onclick: () => operator[act](alarm) }, text);
  const { at, by } = alarm.acknowledged ?? {};
  return h(
    "div",
    { class: "buttons" },
    at
      ? h("button", { "aria-disabled": true }, `Acknowledged ${instant(at)}`, by && ` by ${by}`)
      : button("Acknowledge", "acknowledge", alarm.open && "primary"),
    button("Comment", "comment"),
    alarm.shelved
      ? button("Unshelve", "unshelve")
      : (alarm.open || alarm.sensor) && button("Shelve", "shelve"),
    button(alarm.open ? "Close" : "Record outcome", "close"),
  );
}
