// A chart against time, or against a number.
//
// A plot is {title, unit, series, events?, axis?}. Each series has a `label`, `x`, a `style` (line,
// band, dots or dashes), and `y`, or `lower` and `upper` for a band. `events` are {time, label}.
// With `axis`, which names it, x is a number and not a time. With `fromZero`, y starts at zero,
// and with `daily` the ticks are whole days.

import { h, render, svg } from "./dom.js";
import { isDated, moment, number, secondsOf, unitName } from "./format.js";
import { extent, roundTicks, timeTicks } from "./ticks.js";

const MARGIN = { left: 52, right: 14, top: 8, bottom: 22 };

/** In a series with `gaps`, a step this many times those beside it is one. */
const OUTAGE = 6;

export class Chart {
  #heading = h("figcaption", {});
  #picture = svg("svg", { role: "img" });
  #area = h("div", { class: "plot" }, this.#picture);
  #plot = null;
  #pointer = null;

  constructor(plot) {
    this.element = h("figure", { class: "chart" }, this.#heading, this.#area);
    new ResizeObserver(() => this.#draw()).observe(this.#area);
    this.#area.addEventListener("pointermove", (event) => {
      this.#point(event.clientX - this.#area.getBoundingClientRect().left);
    });
    this.#area.addEventListener("pointerleave", () => this.#point(null));
    this.show(plot);
  }

  show(plot) {
    this.element.hidden = !plot;
    this.#plot = plot && {
      ...plot,
      series: plot.series.map((s) => ({ ...s, at: s.x.map(secondsOf) })),
    };
    this.#draw();
  }

  #point(pointer) {
    this.#pointer = pointer;
    this.#draw();
  }

  #draw() {
    const plot = this.#plot;
    if (!plot || !this.#area.clientWidth) return;
    const frame = frameOf(plot, this.#area.clientWidth, this.#area.clientHeight);
    const rows =
      this.#pointer === null ? [] : plot.series.map((s) => nearest(s.at, frame, this.#pointer));
    const pointed = plot.series[0]?.x[rows[0]];
    render(
      this.#heading,
      h("strong", {}, plot.title, " ", h("span", { class: "muted" }, unitName(plot.unit))),
      pointed != null && h("span", {}, plot.axis ? number(pointed) : moment(pointed)),
      plot.series.map((series, k) =>
        h("span", { class: `key ${series.style}` }, series.label, readout(series, rows[k])),
      ),
    );
    this.#picture.setAttribute(
      "aria-label",
      `${plot.title}: ${plot.series.map((s) => s.label).join(", ")}`,
    );
    render(
      this.#picture,
      svg("g", { class: "axes" }, axes(plot, frame)),
      plot.series.map((series) => svg("path", { class: series.style, d: pathOf(series, frame) })),
      (plot.events ?? []).map((event, k) => eventLine(event, k, frame)),
      pointed != null && upright(frame.x(secondsOf(pointed)), frame, "cursor"),
    );
  }
}

function frameOf(plot, width, height) {
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom - (plot.axis ? 16 : 0)];
  const values = plot.series.flatMap((s) => s.y ?? [...s.lower, ...s.upper]);
  const levels = roundTicks(
    ...extent(plot.fromZero ? [0, ...values] : values),
    Math.max((bottom - MARGIN.top) / 32, 2),
  );
  const [first, last] = extent(plot.series.flatMap((s) => s.at));
  const along = (at) => (last > first ? (at - first) / (last - first) : 0.5);
  return {
    first,
    last,
    levels,
    right,
    bottom,
    x: (at) => MARGIN.left + along(at) * (right - MARGIN.left),
    y: (value) =>
      bottom - ((value - levels[0]) / (levels.at(-1) - levels[0])) * (bottom - MARGIN.top),
  };
}

function axes(plot, { first, last, levels, right, bottom, x, y }) {
  const wanted = Math.max((right - MARGIN.left) / 85, 2);
  const ticks = plot.axis
    ? roundTicks(first, last, wanted)
        .filter((at) => first <= at && at <= last)
        .map((at) => ({ at, label: number(at) }))
    : timeTicks(
        first,
        last,
        plot.daily ? Math.min(wanted, (last - first) / 86400 || 1) : wanted,
        plot.series.some((s) => isDated(s.x[0])),
      );
  // A label at the right edge is set back from it, and then needs more room.
  const [before, end] = ticks.slice(-2).map(({ at }) => x(at));
  if (end > right - 20 && end - before < 120) ticks.at(-1).label = "";
  return [
    levels.map((level) => [
      svg("line", { x1: MARGIN.left, x2: right, y1: y(level), y2: y(level) }),
      svg("text", { x: MARGIN.left - 7, y: y(level) + 4, "text-anchor": "end" }, number(level, 6)),
    ]),
    ticks.map(({ at, label }) => [
      svg("line", { x1: x(at), x2: x(at), y1: bottom, y2: bottom + 4 }),
      svg(
        "text",
        { x: x(at), y: bottom + 16, "text-anchor": x(at) > right - 20 ? "end" : "middle" },
        label,
      ),
    ]),
    plot.axis &&
      svg(
        "text",
        { x: (MARGIN.left + right) / 2, y: bottom + 33, "text-anchor": "middle" },
        unitName(plot.axis),
      ),
  ];
}

function pathOf({ style, at, y, lower, upper, gaps }, frame) {
  const place = (values) => (row) =>
    `${frame.x(at[row]).toFixed(1)} ${frame.y(values[row]).toFixed(1)}`;
  const drawn = unbroken(at, y ?? lower, gaps).map((rows) => {
    if (style === "dots") return rows.map((row) => `M${place(y)(row)}h0`).join("");
    if (style !== "band") return `M${rows.map(place(y)).join("L")}h0`;
    return `M${[...rows.map(place(upper)), ...rows.map(place(lower)).reverse()].join("L")}z`;
  });
  return drawn.join("");
}

/** The runs of rows that have values. A gap in the data is a gap in the line. */
function unbroken(at, values, gaps) {
  const step = (row) => at[row] - at[row - 1] || 0;
  const outage = (row) => step(row) > OUTAGE * (Math.max(step(row - 1), step(row + 1)) || Infinity);
  const runs = [];
  values.forEach((value, row) => {
    if (!Number.isFinite(value)) return;
    if (!Number.isFinite(values[row - 1]) || (gaps && outage(row))) runs.push([]);
    runs.at(-1).push(row);
  });
  return runs;
}

const upright = (x, frame, style) =>
  svg("line", { class: style, x1: x, x2: x, y1: MARGIN.top, y2: frame.bottom });

/** Labels go on alternate sides, since a leak and its alarm lie close together. */
function eventLine({ time, label, style = "alarm" }, k, frame) {
  const at = secondsOf(time);
  if (at < frame.first || at > frame.last) return null;
  const [x, before] = [frame.x(at), style !== "alarm" || frame.x(at) > frame.right - 60];
  const text = {
    x: x + (before ? -5 : 5),
    y: MARGIN.top + 10 + 12 * (k % 2),
    "text-anchor": before ? "end" : "start",
  };
  return svg("g", { class: `event ${style}-event` }, upright(x, frame), svg("text", text, label));
}

function nearest(at, frame, pointer) {
  const gap = (row) => Math.abs(frame.x(at[row]) - pointer);
  return at.reduce((best, _, row) => (gap(row) < gap(best) ? row : best), 0);
}

function readout({ y, lower, upper }, row) {
  if (row === undefined) return null;
  return h("b", {}, y ? number(y[row], 4) : `${number(lower[row], 4)} to ${number(upper[row], 4)}`);
}
