// The list of alarms, newest first. The chosen one unfolds to show its evidence.

import { h } from "./dom.js";
import { evidenceOf } from "./evidence.js";
import { moment } from "./format.js";

/** `on` has choose(number), visit(type, id) and, where alarms can be acknowledged, acknowledge(number). */
export const alarmList = (alarms, chosen, units, on) =>
  h(
    "ol",
    { class: "alarms" },
    alarms.map((alarm) => card(alarm, alarm.number === chosen, units, on)),
  );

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

function card(alarm, unfolded, units, on) {
  const standing = !alarm.open ? "closed" : alarm.acknowledged ? "acknowledged" : "open";

  return h(
    "li",
    { class: `alarm ${alarm.kind}-alarm ${standing}`, "data-key": alarm.number },
    h(
      "button",
      {
        class: "summary",
        "aria-expanded": unfolded,
        onclick: () => on.choose(unfolded ? null : alarm.number),
      },
      h(
        "small",
        {},
        h("span", { class: "badge" }, standing),
        `Alarm ${alarm.number} · ${moment(alarm.raised)}`,
      ),
      h("strong", {}, alarm.title),
      h("span", {}, alarm.text),
    ),
    unfolded &&
      h(
        "div",
        { class: "evidence" },
        evidenceOf(alarm, units, on.visit),
        on.acknowledge && acknowledgement(alarm, on),
      ),
  );
}

/** The button stays once pressed, so that the keyboard's focus has somewhere to be. */
function acknowledgement({ number, acknowledged }, on) {
  if (!acknowledged)
    return h("button", { class: "primary", onclick: () => on.acknowledge(number) }, "Acknowledge");
  const [when, who] = [new Date(acknowledged.at).toLocaleString("en-GB"), acknowledged.by];
  return h("button", { "aria-disabled": true }, `Acknowledged ${when}`, who && ` by ${who}`);
}
