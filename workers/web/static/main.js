// The control-room page: asks the server what is new, over and over, and shows it.

import { ApiError, get, hasToken, rememberToken, takeTokenFromAddress } from "./api.js";
import { DistrictsView } from "./districts.js";
import { empty, h, render } from "./dom.js";
import { ForecastView } from "./forecast.js";
import { LogView } from "./log.js";
import { showSignature } from "./operator.js";
import { Room } from "./room.js";
import { runTable } from "./runs.js";
import { SensorsView } from "./sensors.js";
import { showStatus } from "./status.js";

const PAUSE_MS = 1000;
const DEMO_PAUSE_MS = 400;
const TOAST_MS = 6000;
const SHEETS = {
  districts: DistrictsView,
  sensors: SensorsView,
  forecast: ForecastView,
  log: LogView,
};
const VIEWS = ["room", ...Object.keys(SHEETS), "runs", "vacant", "locked"];

const part = (id) => document.getElementById(id);
const page = { room: null, sheets: {}, network: null, demo: null, failure: null, heard: null };
let wake = () => {};

async function refresh() {
  const server = await get("networks");
  const { networks, demo, user } = server;
  showSignature(user);
  const wanted = new URLSearchParams(location.search).get("network");
  const network =
    networks.find(({ name }) => name === wanted) ??
    networks.find(({ name }) => name === page.network?.name) ??
    networks[0];
  Object.assign(page, { network, demo: demo ? await get("demo") : null });
  showSwitch(networks, network);
  if (tab() === "runs") {
    render(part("run-table"), runTable((await get("runs")).runs));
    return showView("runs");
  }
  if (!network || network.error) return showVacancy(network);
  if (page.room?.network.revision !== network.map_revision) {
    page.room = new Room(await get("map", { network: network.name }), demo, act, openMap);
    page.sheets = {};
  }
  if (tab() === "map") showView("room");
  await page.room.update(network, page.demo);
  const name = tab();
  if (!Object.hasOwn(SHEETS, name)) return;
  page.sheets[name] ??= new SHEETS[name](part(`${name}-view`), page.room);
  await page.sheets[name].update(network, server);
  if (tab() === name) showView(name);
}

function tab() {
  const name = location.hash.slice(1);
  return name === "runs" || Object.hasOwn(SHEETS, name) ? name : "map";
}

/** Resolves once the map is laid out, as it must be before it can be moved. */
async function openMap() {
  if (tab() !== "map") location.hash = "#map";
  showView("room");
  for (let frame = 0; frame < 2; frame++) await new Promise(requestAnimationFrame);
}

function showSwitch(networks, shown) {
  const label = ({ name, open_alarms }) =>
    open_alarms && name !== shown.name ? `${name} (${open_alarms} open)` : name;
  render(
    part("switch"),
    networks.map((n) => h("option", { value: n.name, "data-key": n.name }, label(n))),
  );
  part("switch").hidden = !shown;
  if (part("switch").value !== shown?.name) part("switch").value = shown?.name;
}

function showVacancy(unreadable) {
  const command = h("code", {}, "cotree monitor NET.inp --sensors S --kafka … --redis …");
  render(
    part("vacant-view"),
    unreadable
      ? empty("This network cannot be shown", unreadable.error)
      : empty("No network is being monitored", "Register one with ", command),
  );
  showView("vacant");
}

function showView(name) {
  for (const view of VIEWS) part(`${view}-view`).hidden = view !== name;
  for (const link of part("tabs").children) {
    link.setAttribute("aria-current", link.hash === `#${tab()}` ? "page" : "false");
  }
}

async function act(request) {
  try {
    await request;
    wake();
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const toast = h("p", {}, `That did not work: ${error.message}.`);
    part("toast").replaceChildren(toast);
    setTimeout(() => toast.remove(), TOAST_MS);
  }
}

async function attempt() {
  try {
    await refresh();
    Object.assign(page, { failure: null, heard: Date.now() });
  } catch (error) {
    page.failure = error;
    if (!(error instanceof ApiError)) console.error(error);
  }
  if (page.failure?.status === 401) {
    part("refusal").hidden = !hasToken();
    showView("locked");
  }
  showStatus(page);
}

part("switch").onchange = ({ target }) => {
  history.replaceState(
    null,
    "",
    `?${new URLSearchParams({ network: target.value })}${location.hash}`,
  );
  wake();
};
part("unlock").onsubmit = (event) => {
  event.preventDefault();
  rememberToken(part("token").value);
  wake();
};
addEventListener("hashchange", () => wake());

for (;;) {
  const woken = new Promise((resolve) => (wake = resolve));
  takeTokenFromAddress();
  await attempt();
  if (page.failure?.status !== 401) setTimeout(wake, page.demo ? DEMO_PAUSE_MS : PAUSE_MS);
  await woken;
}
