// Whether what is on the screen can be believed: connection, and age of the data.

import { h, render } from "./dom.js";
import { capital, duration, fullMoment } from "./format.js";

/** `failure` is the ApiError of the last attempt, if it failed; `heard` is when one last worked. */
export function showStatus({ failure, heard, network, demo }) {
  const [kind, word, warning] = statusOf(failure, heard, network, demo);
  const banner = document.getElementById("banner");
  render(
    document.getElementById("status"),
    network?.time != null && h("time", {}, fullMoment(network.time)),
    h("span", { class: `pill ${kind}` }, word),
  );
  render(banner, warning);
  banner.hidden = !warning;
  banner.className = kind;
  document.body.classList.toggle("outdated", Boolean(warning));
}

function statusOf(failure, heard, network, demo) {
  if (failure?.status === 401) return ["waiting", "Locked"];
  if (failure) {
    const since = heard
      ? ` What you see is from ${new Date(heard).toLocaleTimeString("en-GB")}.`
      : "";
    return [
      "lost",
      "Connection lost",
      `Connection lost. ${capital(failure.message)}; trying again.${since}`,
    ];
  }
  if (demo?.paused) return ["waiting", "Paused"];
  if (!network || network.error) return ["waiting", "Connected"];
  if (network.replay === "finished") return ["waiting", "Replay finished"];
  if (network.time === null) return ["waiting", "Waiting for readings"];
  if (!network.stale) return ["live", network.replay ? "Replaying" : "Live"];
  const age = duration(network.age < 90 ? network.age : 60 * Math.round(network.age / 60));
  return [
    "stale",
    "Stale",
    `The data is stale: no readings have come for ${age}. This is the last known state.`,
  ];
}
