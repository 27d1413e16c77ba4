// The control-room page: asks the server what is new, over and over, and shows it.

import { ApiError, get, hasToken, rememberToken, takeTokenFromAddress } from "./api.js";
import { empty, h, render } from "./dom.js";
import { Room } from "./room.js";
import { runTable } from "./runs.js";
import { showStatus } from "./status.js";

const PAUSE_MS = 1000;
const DEMO_PAUSE_MS = 400;
const TOAST_MS = 6000;
const VIEWS = ["room", "runs", "vacant", "locked"];

const part = (id) => document.getElementById(id);
const page = { room: null, network: null, demo: null, failure: null, heard: null };
let wake = () => {};

async function refresh() {
  const { networks, demo } = await get("networks");
  const wanted = new URLSearchParams(location.search).get("network");
  const network =
    networks.find(({ name }) => name === wanted) ??
    networks.find(({ name }) => name === page.network?.name) ??
    networks[0];
  Object.assign(page, { network, demo: demo ? await get("demo") : null });
  showSwitch(networks, network);
  if (location.hash === "#runs") {
    render(part("run-table"), runTable((await get("runs")).runs));
    return showView("runs");
  }
  if (!network || network.error) return showVacancy(network);
  if (page.room?.network.revision !== network.map_revision) {
    page.room = new Room(await get("map", { network: network.name }), demo, act);
  }
  showView("room");
  await page.room.update(network, page.demo);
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
  for (const tab of part("tabs").children) {
    tab.setAttribute(
      "aria-current",
      (tab.hash === "#runs") === (name === "runs") ? "page" : "false",
    );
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
