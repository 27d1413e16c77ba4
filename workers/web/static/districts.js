// The metered districts: each one's balance, its night flow over the weeks, and how small a loss
// would be noticed in it.

import { get } from "./api.js";
import { Chart } from "./chart.js";
import { choices, empty, h, render, table } from "./dom.js";
import { number, secondsOf, unitName } from "./format.js";

const FLOWS = {
  supplied: "Supplied",
  metered: "Metered customers",
  night_flow: "Night flow",
  last_night: "Last night",
  unexplained: "Not explained",
  noticeable: "Smallest noticeable leak",
  lost: "Now losing, by its meters",
};
const ESTIMATED = ["unexplained", "noticeable", "lost"];
const WEEK = 7 * 86400;
const SPANS = { "6 weeks": 6 * WEEK, "6 months": 26 * WEEK, All: Infinity };
const NOTE =
  "Supply and night flow are medians of the last week. The night flow is that of the quietest hour, " +
  "and what customers do not explain of it is leakage, old and new. A new leak of the noticeable " +
  "size would raise an alarm within three days. Districts are joined by + while the meters between " +
  "them are silent; their charts have the sum of the parts for the other days.";

export class DistrictsView {
  #table = h("div", { class: "listing" });
  #heading = h("header", {});
  #charts = [new Chart(), new Chart(), new Chart()];
  #plots = h(
    "div",
    { class: "plots" },
    this.#charts.map((chart) => chart.element),
  );
  #revision;
  #now;
  #days = null;
  #chosen = null;
  #span = "6 weeks";

  constructor(parent, room) {
    this.room = room;
    const note = h("p", { class: "muted" }, NOTE);
    parent.replaceChildren(h("h2", {}, "Districts"), note, this.#table, this.#heading, this.#plots);
  }

  async update({ state_revision: revision }) {
    if (revision !== this.#revision) {
      const { unit, districts, areas = [] } = await get("districts", this.room.query);
      for (const district of districts)
        Object.assign(
          district,
          areas.find(({ name }) => name === district.name),
        );
      districts.sort((a, b) => b.lost - a.lost || b.unexplained - a.unexplained);
      this.#now = { unit, districts, areas };
      await this.#choose(this.#names().includes(this.#chosen) ? this.#chosen : this.#names()[0]);
      this.#revision = revision;
    }
    this.#show();
  }

  #names = () => [...new Set([...this.#now.districts, ...this.#now.areas].map(({ name }) => name))];

  async #choose(district) {
    this.#chosen = district;
    const days =
      district && (await get("districts", { ...this.room.query, district, summed: true }));
    if (district === this.#chosen) this.#days = days;
    this.#show();
  }

  #show() {
    const { districts, unit } = this.#now;
    const { units } = this.room.network;
    const [long, size] = units.length === "m" ? ["km", 1000] : ["mi", 5280];
    const keys = Object.keys(FLOWS).filter(
      (key) => key !== "metered" || districts.some((one) => one.metered),
    );
    const pick = (name) => {
      const onclick = () => this.room.report(this.#choose(name));
      return h("button", { class: "link", "aria-pressed": name === this.#chosen, onclick }, name);
    };
    const row = (district) => [
      pick(district.name),
      number(district.length / size),
      ...keys.map((key) =>
        key === "lost"
          ? lossOf(district)
          : number(district[key], ESTIMATED.includes(key) ? 2 : 3),
      ),
      this.#alarmsOf(district.name)
        .filter((alarm) => alarm.open)
        .map((alarm) => h("p", {}, this.room.alarmLink(alarm.number))),
    ];
    const headed = (name, of) => [name, h("small", {}, of)];
    const flows = keys.map((key) => headed(FLOWS[key], unitName(unit)));
    const others = this.#names().slice(districts.length);
    render(
      this.#table,
      districts.length
        ? table(["District", headed("Mains", long), ...flows, "Open alarms"], districts.map(row))
        : empty("No districts yet", "A district is a part that water can enter only past a meter."),
      others.length > 0 &&
        h(
          "p",
          { class: "others" },
          h("span", { class: "muted" }, "On other days:"),
          others.map(pick),
        ),
    );
    this.#showDays();
  }

  #showDays() {
    const days = this.#days;
    const setSpan = (span) => {
      this.#span = span;
      this.#showDays();
    };
    render(
      this.#heading,
      days && [
        h("h3", {}, days.name),
        h("button", { onclick: () => this.room.showLinks(days.links) }, "Show on the map"),
        days.times.length
          ? choices("Period charted", Object.keys(SPANS), this.#span, setSpan)
          : h("p", { class: "muted" }, "It is charted once it has had a whole day of readings."),
      ],
    );
    const plots = days?.times.length
      ? plotsOf(days, SPANS[this.#span], this.#alarmsOf(days.name))
      : [];
    this.#charts.forEach((chart, k) => chart.show(plots[k]));
  }

  /** Those about any part of it, alone or joined with others. */
  #alarmsOf(name) {
    const parts = name.split(" + ");
    return this.room.alarms.filter(({ district, within }) =>
      (district ?? within)?.split(" + ").some((part) => parts.includes(part)),
    );
  }
}

const lossOf = ({ lost }) =>
  lost > 0 ? h("b", { class: "loss" }, number(lost, 2)) : "none noticed";

function plotsOf(days, span, alarms) {
  const from = secondsOf(days.times.at(-1)) - span;
  const first = days.times.findIndex((time) => secondsOf(time) >= from);
  const series = (key, style) => ({
    label: FLOWS[key],
    style,
    x: days.times.slice(first),
    y: days[key].slice(first),
    gaps: true,
  });
  const plot = (title, ...lines) => ({
    title,
    unit: days.unit,
    fromZero: true,
    daily: true,
    series: lines,
  });
  const events = alarms.map(({ raised, number }) => ({ time: raised, label: `Alarm ${number}` }));
  const metered = days.metered.some(Boolean) ? [series("metered", "dashes")] : [];
  return [
    {
      ...plot("Night flow", series("night_flow", "line"), series("unexplained", "dashes")),
      events,
    },
    plot("Daily balance", series("supplied", "line"), ...metered),
    days.noticeable.slice(first).some(Boolean) && plot("Sensitivity", series("noticeable", "dots")),
  ];
}
