// What operators have done, and the work that they have announced.

import { empty, h, render, table } from "./dom.js";
import { capital, instant } from "./format.js";
import { nameOf, phraseOf, workOf } from "./wording.js";

const LISTED = 500;

export class LogView {
  constructor(parent, room) {
    [this.parent, this.room] = [parent, room];
  }

  update() {
    const { acts } = this.room.log;
    const titles = new Map(this.room.alarms.map(({ number, title }) => [number, title]));
    const row = (act) => [
      instant(act.at),
      nameOf(act),
      act.alarm && [this.room.alarmLink(act.alarm), h("small", {}, titles.get(act.alarm))],
      [phraseOf(act), act.text && h("p", { class: "comment", dir: "auto" }, act.text)],
    ];
    render(
      this.parent,
      h("h2", {}, "Operators' log"),
      acts.length
        ? table(["When", "Who", "Alarm", "What"], acts.slice(0, LISTED).map(row))
        : empty("Nothing has been logged", "Whatever is done to an alarm is listed here."),
      acts.length > LISTED && h("p", { class: "muted" }, `These are the latest ${LISTED} acts.`),
    );
  }
}

export function plannedCard(planned, operator) {
  const row = (work) =>
    h(
      "li",
      { "data-key": work.id },
      h(
        "div",
        {},
        h("p", {}, capital(workOf(work))),
        work.text && h("p", { class: "comment", dir: "auto" }, work.text),
        h("small", { class: "muted" }, nameOf(work), work.begun && " · under way"),
      ),
      h("button", { onclick: () => operator.cancel(work) }, work.begun ? "End now" : "Call off"),
    );
  return [h("header", {}, h("h2", {}, "Planned work")), h("ul", {}, planned.map(row))];
}
