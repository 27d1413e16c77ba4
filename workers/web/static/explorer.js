// The map with its controls: search, choice of colouring, zoom and legend.
//
// A layer is {name, unit, ramp, and values for `nodes` or for `links`}. It may also have a `title`
// for the legend, a fixed `range`, `root` for a square-root scale, and `signed` for flows.

import { h, render } from "./dom.js";
import { quantity, unitName } from "./format.js";
import { Geometry } from "./geometry.js";
import { legend } from "./legend.js";
import { NetworkMap } from "./map.js";
import { scaleOf } from "./scales.js";
import { searchBox } from "./search.js";
import { symbolOfHealth, symbolOfKind } from "./symbols.js";

export class Explorer {
  #choices = h("div", { class: "choices", role: "group", "aria-label": "Colour by" });
  #legend = h("div", { class: "legend" });
  #scales = new Map();
  #layers = [];
  #health = [];
  #chosen = null;

  /** `onSelect(element, clicked)` hears of what is picked on the map or found by search. */
  constructor(parent, network, onSelect) {
    this.geometry = new Geometry(network);
    this.map = new NetworkMap(this.geometry, (element) => onSelect(element, true));
    this.map.mark({ describe: (element) => this.#describe(element) });
    const search = searchBox(this.geometry, (element) => {
      this.map.show([element]);
      onSelect(element, false);
    });
    parent.replaceChildren(
      h("div", { class: "toolbar" }, search, this.#choices),
      h("div", { class: "map" }, this.map.element, this.#zoomButtons(), this.#legend),
    );
    this.show([]);
  }

  show(layers, health = []) {
    [this.#layers, this.#health] = [layers, health];
    this.map.mark({ health });
    this.#colour();
  }

  choose(name) {
    this.#chosen = name;
    this.#colour();
  }

  get #layer() {
    return this.#layers.find((layer) => layer.name === this.#chosen) ?? this.#layers[0];
  }

  #colour() {
    const [layer, { network }] = [this.#layer, this.geometry];
    const values = layer ? valuesOf(layer, network) : { links: network.links.ids.map(() => NaN) };
    const scale =
      layer && scaleOf(layer, values.nodes ?? values.links, this.#scales.get(layer.name));
    const shade = scale?.shade ?? (() => -1);
    if (layer) this.#scales.set(layer.name, scale);
    this.map.colour({
      colours: scale?.colours ?? [],
      links: values.links.map(shade),
      nodes: values.nodes?.map(shade),
      directions: layer?.signed && layer.links,
    });
    const button = ({ name }) =>
      h("button", { "aria-pressed": name === layer.name, onclick: () => this.choose(name) }, name);
    const note =
      network.placed &&
      `${network.placed} of ${network.nodes.ids.length} nodes placed automatically`;
    render(this.#choices, this.#layers.map(button));
    render(
      this.#legend,
      legend(layer, scale, this.#symbols()),
      note && h("small", { class: "muted" }, note),
    );
  }

  #symbols() {
    const { landmarks, sensors, kindOf } = this.geometry;
    return new Set([
      ...landmarks.map((element) => symbolOfKind(kindOf(element))),
      ...sensors.map((_, sensor) => symbolOfHealth(this.#health[sensor])),
    ]);
  }

  #describe(element) {
    const [id, value] = [
      this.geometry.idOf(element),
      this.#layer?.[`${element.type}s`]?.[element.index],
    ];
    return value == null ? id : `${id}: ${quantity(value, unitName(this.#layer.unit))}`;
  }

  #zoomButtons() {
    const button = (text, label, onclick) =>
      h("button", { "aria-label": label, title: label, onclick }, text);
    return h(
      "div",
      { class: "zoom" },
      button("+", "Zoom in", () => this.map.zoom(1.6)),
      button("−", "Zoom out", () => this.map.zoom(1 / 1.6)),
      button("Fit", "Show the whole network", () => this.map.fit()),
    );
  }
}

/** A link takes the mean of the junctions at its ends: a tank's pressure is not the street's. */
function valuesOf(layer, { nodes, links }) {
  if (layer.links)
    return { links: layer.links.map((v) => (layer.signed ? Math.abs(v ?? NaN) : (v ?? NaN))) };
  const at = layer.nodes.map((value, node) =>
    nodes.kinds[node] === "junction" ? (value ?? NaN) : NaN,
  );
  const mean = (a, b) => (Number.isNaN(a) ? b : Number.isNaN(b) ? a : (a + b) / 2);
  return {
    nodes: at,
    links: links.starts.map((start, link) => mean(at[start], at[links.ends[link]])),
  };
}
