// Operators' acts in words.

import { h } from "./dom.js";
import { instant, moment } from "./format.js";

export const OUTCOMES = { repaired: "repaired", "known-use": "known use", false: "false alarm" };

export const workOf = ({ start, end, district }) =>
  `${district ? `in ${district}` : "anywhere in the network"}, ${moment(start)} to ${moment(end)}`;

const PHRASES = {
  acknowledge: () => "Acknowledged",
  comment: () => "Commented",
  shelve: (act) => `Shelved until ${instant(act.until)}`,
  unshelve: () => "Unshelved",
  close: (act) => `Closed as ${OUTCOMES[act.outcome]}`,
  plan: (act) => `Announced work ${workOf(act)}`,
  cancel: (act) =>
    `${new Date(act.time) < new Date(act.start) ? "Called off" : "Ended"} work ${workOf(act)}`,
};

export const phraseOf = (act) => PHRASES[act.action](act);

export const nameOf = ({ by, verified }) => [
  h("bdi", {}, by || "No name given"),
  verified && h("span", { class: "muted" }, " (signed in)"),
];

export const actLines = (act) =>
  h(
    "li",
    {},
    h("small", { class: "muted" }, instant(act.at), " · ", nameOf(act)),
    act.action !== "comment" && h("p", {}, phraseOf(act)),
    act.text && h("p", { class: "comment", dir: "auto" }, act.text),
  );
