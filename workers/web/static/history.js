// An element's history as two charts: the estimate in its limits, and the same about zero, where
// limits far narrower than the daily swing can be seen. Readings of another quantity, such as a
// pump's status, take the place of the second.

import { Chart } from "./chart.js";
import { h } from "./dom.js";
import { capital, secondsOf } from "./format.js";

export class HistoryCharts {
  element = h("div", { class: "history" });
  #charts = [];

  /** The last `span` seconds of a history. */
  show(history, span, events = []) {
    const plots = history ? plotsOf(recent(history, span), events) : [];
    while (this.#charts.length < plots.length) {
      this.#charts.push(new Chart());
      this.element.append(this.#charts.at(-1).element);
    }
    this.#charts.forEach((chart, k) => chart.show(plots[k]));
  }
}

function recent(history, span) {
  const from = secondsOf(history.times.at(-1)) - span;
  const first = history.times.findIndex((time) => secondsOf(time) >= from);
  const columns = ["times", "estimates", "lower", "upper"].map((name) => [
    name,
    history[name].slice(first),
  ]);
  const readings = history.readings.map((one) => ({ ...one, values: one.values.slice(first) }));
  return { ...history, ...Object.fromEntries(columns), readings };
}

function plotsOf({ quantity, unit, times, estimates, lower, upper, readings }, events) {
  const alike = readings.filter((one) => one.quantity === quantity);
  const others = readings.filter((one) => one.quantity !== quantity);
  const about = (values) => values.map((value, row) => (value ?? NaN) - (estimates[row] ?? NaN));
  const band = (shown) => ({
    label: "Limits",
    style: "band",
    x: times,
    gaps: true,
    lower: shown(lower),
    upper: shown(upper),
  });
  const dots = (shown) => (one) => ({
    label: one.sensor,
    style: "dots",
    x: times,
    y: shown(one.values),
  });
  const asIs = (values) => values;
  const line = { label: "Estimate", style: "line", x: times, y: estimates, gaps: true };
  const values = {
    title: capital(quantity),
    unit,
    series: [band(asIs), line, ...alike.map(dots(asIs))],
    events,
  };
  const limits = {
    title: alike.length ? "Distance from the estimate" : "Limits, above and below the estimate",
    unit,
    series: [band(about), ...alike.map(dots(about))],
  };
  const own = (one) => ({
    title: capital(one.quantity),
    unit: one.unit,
    series: [dots(asIs)(one)],
  });
  return [values, ...(others.length ? others.map(own) : [limits])];
}
