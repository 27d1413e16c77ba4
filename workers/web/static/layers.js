// The colourings of a live state.

export function layersOf(state, units) {
  if (!state || state.time === null) return [];
  const widths = state.pressure_margins.map((margin) => margin && 2 * margin);
  const likelihoods = state.leak_likelihoods.map((share) => 100 * share);
  return [
    { name: "Pressure", unit: units.pressure, ramp: "viridis", nodes: state.pressures },
    { name: "Flow", unit: units.flow, ramp: "blue", links: state.flows, root: true, signed: true },
    {
      name: "Limits",
      title: "Width of pressure limits",
      unit: units.pressure,
      ramp: "purple",
      nodes: widths,
      root: true,
    },
    {
      name: "Leak likelihood",
      unit: "%",
      ramp: "heat",
      links: likelihoods,
      root: true,
      range: [0, 100],
    },
  ];
}
