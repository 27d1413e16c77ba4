// The chosen node or link: what it is, how it stands, and its history.

import { choices, empty, facts, h, render } from "./dom.js";
import { orderOf, quantity, unitName } from "./format.js";
import { HistoryCharts } from "./history.js";
import { icon } from "./legend.js";
import { symbolOfHealth } from "./symbols.js";

const HEALTH = {
  good: "trusted",
  silent: "silent",
  stuck: "stuck, left out",
  spiking: "spiking, left out",
  drifting: "drifting, left out",
};

const SPANS = { Day: 86400, Week: 7 * 86400, All: Infinity };

export class Inspector {
  #about = h("div", { class: "about" });
  #charts = new HistoryCharts();
  #note = h("div", { class: "note" });

  #span;
  #shown;

  /** `span` names how much history is charted at first: Day, Week or All. */
  constructor(parent, span) {
    this.#span = span;
    parent.replaceChildren(this.#about, this.#note, this.#charts.element);
    this.show({});
  }

  /** Without an `element` it asks for one. `history` is null while it loads. */
  show(shown) {
    this.#shown = shown;
    const {
      geometry,
      element,
      state,
      history,
      events,
      actions,
      absent = "It is charted as readings come in.",
    } = shown;
    const charted = element && history?.times.length > 0;
    this.#about.hidden = !element;
    this.#note.hidden = charted;
    this.#charts.element.hidden = !charted;
    this.#charts.show(charted ? history : null, SPANS[this.#span], events);
    if (!element) {
      render(
        this.#note,
        empty("Click a node or pipe", "Its estimate, limits and readings are charted here."),
      );
      return;
    }
    render(this.#note, history && empty("No history", absent));
    render(
      this.#about,
      h("small", { class: "kind" }, geometry.kindOf(element)),
      h("h2", {}, geometry.idOf(element)),
      charted && latest(history),
      facts(factsOf(geometry.network, element)),
      sensorsAt(geometry, element, state),
      h("div", { class: "actions" }, charted && this.#spanButtons(), actions),
    );
  }

  #spanButtons() {
    const choose = (name) => {
      this.#span = name;
      this.show(this.#shown);
    };
    return choices("Period charted", Object.keys(SPANS), this.#span, choose);
  }
}

function latest({ unit, estimates, upper }) {
  const [estimate, limit] = [estimates.at(-1), upper.at(-1)];
  if (estimate === null) return h("p", { class: "muted" }, "No estimate: cut off, or not solved");
  const sure = limit > estimate ? orderOf(estimate) - orderOf(limit - estimate) : 2;
  const digits = Math.min(Math.max(sure + 2, 2), 4);
  const margin =
    limit !== null && h("span", { class: "muted" }, ` ± ${quantity(limit - estimate, "", 2)}`);
  return h("p", { class: "latest" }, quantity(estimate, unitName(unit), digits), margin);
}

function factsOf({ nodes, links, units }, { type, index }) {
  if (type === "node") return [["Elevation", quantity(nodes.elevations[index], units.length)]];
  return [
    ["Ends", `${nodes.ids[links.starts[index]]} → ${nodes.ids[links.ends[index]]}`],
    links.lengths[index] && ["Length", quantity(links.lengths[index], units.length)],
    links.diameters[index] && ["Diameter", quantity(links.diameters[index], units.diameter)],
  ];
}

function sensorsAt(geometry, { type, index }, state) {
  return geometry.network.sensors.map((sensor, k) => {
    if (geometry.sensors[k].type !== type || geometry.sensors[k].index !== index) return null;
    const health = state?.health?.[k];
    const words = health && h("span", { class: "muted" }, ` ${HEALTH[health] ?? health}`);
    return h(
      "p",
      { class: "sensor" },
      icon(symbolOfHealth(health)),
      h("span", {}, h("bdi", {}, sensor.id), words),
    );
  });
}
