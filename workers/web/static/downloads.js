// GeoJSON files for a GIS. They are fetched, and not linked to, since a link cannot carry the token.

import { get } from "./api.js";
import { h } from "./dom.js";
import { capital } from "./format.js";

const LAYERS = { alarms: "Alarms", suspects: "Suspect pipes", results: "Results" };
const KEPT_MS = 60000;

/** `report(promise)` tells of a request that fails. */
export function downloads({ name, unplaced }, report) {
  if (unplaced)
    return h("small", { class: "muted" }, `No GeoJSON or latitudes. ${capital(unplaced)}`);
  const button = ([layer, label]) =>
    h("button", { class: "link", onclick: () => report(download(name, layer)) }, label);
  return [h("span", { class: "muted" }, "Download GeoJSON:"), Object.entries(LAYERS).map(button)];
}

async function download(network, layer) {
  const text = JSON.stringify(await get(`${layer}.geojson`, { network }));
  const href = URL.createObjectURL(new Blob([text], { type: "application/geo+json" }));
  h("a", { href, download: `${network}-${layer}.geojson` }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
}
