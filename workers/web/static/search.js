// Finding a node, link or sensor by its ID: a combo box.

import { h, render } from "./dom.js";

const LISTED = 8;

const folded = (text) =>
  text
    .toLowerCase()
    .replace(/[\s_]+/g, " ")
    .trim();

export function searchBox(geometry, onChoose) {
  const entries = entriesOf(geometry);
  const input = h("input", {
    type: "search",
    role: "combobox",
    placeholder: "Find by ID",
    autocomplete: "off",
    spellcheck: "false",
    "aria-label": "Find a node, pipe or sensor by ID",
    "aria-controls": "matches",
    "aria-expanded": false,
    "aria-keyshortcuts": "/",
  });
  const list = h("ul", { id: "matches", role: "listbox", "aria-label": "Matches", hidden: true });
  let [matches, active] = [[], 0];

  function show(open) {
    list.hidden = !open;
    input.setAttribute("aria-expanded", open);
    input.setAttribute("aria-activedescendant", open && matches.length ? `match-${active}` : "");
    render(
      list,
      matches.length ? matches.map(option) : h("li", { class: "muted" }, "Nothing has this ID"),
    );
  }

  const option = (entry, k) =>
    h(
      "li",
      {
        id: `match-${k}`,
        role: "option",
        "aria-selected": k === active,
        onclick: () => choose(entry),
      },
      h("bdi", {}, entry.id),
      h("small", { class: "muted" }, entry.kind),
    );

  function choose(entry) {
    input.value = entry.id;
    [matches, active] = [[entry], 0];
    show(false);
    onChoose(entry.element);
  }

  input.addEventListener("input", () => {
    [matches, active] = [matching(entries, input.value), 0];
    show(Boolean(input.value));
  });
  input.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Enter" && matches.length) choose(matches[active]);
    if (!step || !matches.length) return;
    event.preventDefault();
    active = (active + step + matches.length) % matches.length;
    show(true);
  });
  input.addEventListener("blur", () => show(false));
  list.addEventListener("pointerdown", (event) => event.preventDefault()); // or the blur hides it
  return h("div", { class: "search" }, input, list);
}

function entriesOf(geometry) {
  const { nodes, links, sensors } = geometry.network;
  const entry = (id, kind, element) => ({ id, kind, element, text: folded(id) });
  return [
    ...nodes.ids.map((id, index) => entry(id, nodes.kinds[index], { type: "node", index })),
    ...links.ids.map((id, index) => entry(id, links.kinds[index], { type: "link", index })),
    ...sensors.map(({ id }, sensor) => entry(id, "sensor", geometry.sensors[sensor])),
  ];
}

/** The ID as typed first, then those that begin so, then those that hold it anywhere. */
function matching(entries, typed) {
  const text = folded(typed);
  const rank = (entry) =>
    (entry.id !== typed) + (entry.text !== text) + !entry.text.startsWith(text);
  const found = typed ? entries.filter((entry) => entry.text.includes(text)) : [];
  return found.sort((a, b) => rank(a) - rank(b)).slice(0, LISTED);
}

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, textarea, dialog *")) return;
  event.preventDefault();
  document.querySelector(".search input")?.focus();
});
