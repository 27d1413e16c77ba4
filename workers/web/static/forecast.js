// The next day: each district's demand, and the lowest pressures and tank levels that follow.

import { get } from "./api.js";
import { Chart } from "./chart.js";
import { empty, h, render } from "./dom.js";
import { duration, moment, quantity, secondsOf, unitName } from "./format.js";
import { extent } from "./ticks.js";

const OUTDATED = 2 * 3600;

export class ForecastView {
  #note = h("p", { class: "muted" });
  #notice = h("div", {});
  #follows = new Panels("Pressures and tank levels");
  #demands = new Panels("Demand of each district, with its leaks");
  #made;

  constructor(parent, room) {
    this.room = room;
    const parts = [this.#note, this.#notice, this.#follows.element, this.#demands.element];
    parent.replaceChildren(h("h2", {}, "The next day"), ...parts);
  }

  async update({ time }) {
    const day = await get("outlook", this.room.query);
    const behind = day.made !== null && secondsOf(time) - secondsOf(day.made);
    render(
      this.#notice,
      day.made === null && empty("No forecast yet", "It is made soon after readings come in."),
      behind > OUTDATED &&
        h("p", { class: "notice" }, `The readings are ${duration(behind)} ahead of this forecast.`),
    );
    if (day.made === this.#made) return;
    const apart = (await get("districts", this.room.query)).districts.map(({ name }) => name);
    this.#made = day.made;
    const known = day.made !== null;
    render(
      this.#note,
      known &&
        `From the readings up to ${moment(day.made)}. A district's limits are meant to hold its hourly ` +
          "demand 95 times in 100. Those of pressures and levels follow if every district stays " +
          "at a limit all day. Pumps and valves follow the model's controls.",
    );
    this.#demands.show(
      known ? day.districts.map((one) => demandPanel(day, one, apart.includes(one.name))) : [],
    );
    this.#follows.show(
      known ? [this.#pressures(day), ...day.tanks.map((tank) => this.#levels(day, tank))] : [],
    );
  }

  #pressures({ times, units, lowest_pressures: lowest }) {
    const [least, row] = extreme(lowest.expected, 0);
    const bound = lowest.band?.[0];
    return {
      plot: plotOf("Lowest pressure at any consumer", units.pressure, times, lowest, "Band", bound),
      words:
        row < 0
          ? "The model finds no state for these demands."
          : [
              `Lowest: ${quantity(least, units.pressure)} at `,
              this.#link(lowest.nodes[row]),
              `, ${moment(times[row])}. `,
              warning(
                lowest,
                (value) => value < (bound ?? 0),
                bound == null ? "fall below zero" : "fall below the band",
              ),
            ],
    };
  }

  #levels({ times, units }, tank) {
    const [least, row] = extreme(tank.expected, 0);
    const [floor, top] = tank.range;
    const isEmpty = (level) => level <= floor + 1e-3 * (top - floor);
    return {
      plot: plotOf(`Level of ${tank.id}`, units.level, times, tank, "Empty", floor),
      words: row >= 0 && [
        this.#link(tank.id),
        ` is lowest at ${quantity(least, units.level)}, ${moment(times[row])}. `,
        `It is full at ${quantity(top, units.level)}. `,
        warning(tank, isEmpty, "run empty"),
      ],
    };
  }

  #link = (id) =>
    h("button", { class: "link", onclick: () => this.room.showElement("node", id) }, id);
}

/** Charts, each with some words under it. */
class Panels {
  #grid = h("div", { class: "plots" });
  #panels = [];

  constructor(title) {
    this.element = h("section", { hidden: true }, h("header", {}, h("h3", {}, title)), this.#grid);
  }

  show(contents) {
    while (this.#panels.length < contents.length) this.#panels.push([new Chart(), h("p", {})]);
    this.element.hidden = !contents.length;
    this.#panels.forEach(([chart, caption], k) => {
      if (!this.#grid.children[k]) this.#grid.append(h("div", {}, chart.element, caption));
      this.#grid.children[k].hidden = !contents[k];
      chart.show(contents[k]?.plot);
      render(caption, contents[k]?.words);
    });
  }
}

function demandPanel({ times, units }, district, isMetered) {
  const [peak, row] = extreme(district.expected, 1);
  const mean = district.expected.reduce((sum, flow) => sum + (flow ?? NaN), 0) / times.length;
  const flow = (value) => quantity(value, unitName(units.flow));
  return {
    plot: { ...plotOf(district.name, units.flow, times, district), fromZero: true },
    words: [
      row >= 0 && `Mean ${flow(mean)}. Peak ${flow(peak)}, ${moment(times[row])}. `,
      !isMetered && h("b", {}, "One of its meters is silent, so this lacks its latest days."),
    ],
  };
}

function plotOf(title, unit, x, { expected, lower, upper }, label, bound) {
  const series = [
    { label: "Limits", style: "band", x, lower, upper },
    { label: "Forecast", style: "line", x, y: expected },
  ];
  if (bound != null) series.push({ label, style: "dashes", x, y: x.map(() => bound) });
  return { title, unit, series };
}

/** The least (0) or the greatest (1) value, and its row; -1 if none is known. */
function extreme(values, side) {
  const value = extent(values)[side];
  return [value, values.indexOf(value)];
}

function warning({ expected, lower }, isBad, outcome) {
  const reaches = (values) => values.some((value) => value !== null && isBad(value));
  if (!reaches(lower)) return null;
  return h(
    "b",
    { class: "loss" },
    `It ${reaches(expected) ? "is expected to" : "may"} ${outcome}.`,
  );
}
