// An element's history as two charts: the estimate in its limits, and the same about zero, where
// limits far narrower than the daily swing can be seen. Readings of another quantity, such as a
// pump's status, take the place of the second.

import { Chart } from "./chart.js";
import { h } from "./dom.js";
import { capital } from "./format.js";

export class HistoryCharts {
  #values = new Chart();
  #limits = new Chart();
  element = h("div", { class: "history" }, this.#values.element, this.#limits.element);
  #others = [];

  show(history, events = []) {
    const readings = history?.readings.filter((one) => one.quantity === history.quantity);
    const others = history?.readings.filter((one) => !readings.includes(one)) ?? [];
    this.#values.show(history && { ...valuesPlot({ ...history, readings }), events });
    this.#limits.show(history && !others.length ? limitsPlot({ ...history, readings }) : null);
    while (this.#others.length < others.length) {
      this.#others.push(new Chart());
      this.element.append(this.#others.at(-1).element);
    }
    this.#others.forEach((chart, k) =>
      chart.show(others[k] && otherPlot(others[k], history.times)),
    );
  }
}

function valuesPlot({ quantity, unit, times, estimates, lower, upper, readings }) {
  const series = [
    { label: "Limits", style: "band", x: times, lower, upper },
    { label: "Estimate", style: "line", x: times, y: estimates },
    ...readings.map(({ sensor, values }) => ({
      label: sensor,
      style: "dots",
      x: times,
      y: values,
    })),
  ];
  return { title: capital(quantity), unit, series };
}

function limitsPlot({ unit, times, estimates, lower, upper, readings }) {
  const about = (values) => values.map((value, row) => (value ?? NaN) - (estimates[row] ?? NaN));
  const series = [
    { label: "Limits", style: "band", x: times, lower: about(lower), upper: about(upper) },
    ...readings.map(({ sensor, values }) => ({
      label: sensor,
      style: "dots",
      x: times,
      y: about(values),
    })),
  ];
  return { title: "Distance from the estimate", unit, series };
}

function otherPlot({ sensor, quantity, unit, values }, times) {
  return {
    title: capital(quantity),
    unit,
    series: [{ label: sensor, style: "dots", x: times, y: values }],
  };
}
