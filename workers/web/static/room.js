// One network on the screen: its map, alarms and history, and what the user has chosen in them.

import { adviceCard } from "./advice.js";
import { AlarmList, alarmMarks } from "./alarms.js";
import { get, post } from "./api.js";
import { demoCard, leakEvents, leakMarks } from "./demo.js";
import { empty, h, render } from "./dom.js";
import { downloads } from "./downloads.js";
import { suspectsOf } from "./evidence.js";
import { Explorer } from "./explorer.js";
import { count } from "./format.js";
import { isPipe, same } from "./geometry.js";
import { Inspector } from "./inspector.js";
import { layersOf } from "./layers.js";
import { plannedCard } from "./log.js";
import { Operator } from "./operator.js";
import { needsAcknowledging } from "./triage.js";

const LEARNING =
  "The monitor is still calibrating itself on the first readings, and is not yet looking for leaks.";

const UNSOLVED =
  "No state of the network could be found for the latest readings, so the map is grey.";

const part = (id) => document.getElementById(id);

export class Room {
  /** Operators' `acts`, the `planned` work, and the `districts` where it can be. */
  log = { acts: [], planned: [], districts: [] };
  #state = null;
  #alarms = null;
  #notices = h("div", {});
  #outlined = [];
  #demo = null;
  #history = null;
  #revision;
  #selected = null;
  #chosen = null;
  #armed = true;

  /**
   * `report(promise)` tells of a request that fails, and refreshes the page after one that works.
   * `openMap()` turns to this view from another.
   */
  constructor(network, isDemo, report, openMap) {
    this.network = network;
    this.query = { network: network.name };
    [this.report, this.openMap] = [report, openMap];
    this.operator = new Operator(network.name, report);
    this.explorer = new Explorer(part("explorer"), network, (element, clicked) => {
      this.#select(element);
      if (clicked && this.#armed && this.#canLeak(element)) this.#openLeak(element);
    });
    this.geometry = this.explorer.geometry;
    this.inspector = new Inspector(part("inspector"), isDemo ? "Day" : "Week");
    const on = { choose: this.#choose, visit: this.#visit, operator: this.operator };
    this.list = new AlarmList(network.units, on);
    part("alarms").replaceChildren(this.#notices, this.list.element);
    part("announce").onclick = () => this.operator.plan(this.#state.time, this.log.districts);
    part("downloads").hidden = isDemo;
    render(part("downloads"), downloads(network, report));
  }

  get alarms() {
    return this.#alarms ?? [];
  }

  /** A button for another view, which leads to an alarm's card and its place. */
  alarmLink(number, text = `Alarm ${number}`) {
    const onclick = async () => {
      await this.openMap();
      this.#choose(number);
      this.list.reveal();
    };
    return h("button", { class: "link", onclick }, text);
  }

  async showElement(type, id) {
    await this.openMap();
    this.#visit(type, id);
  }

  /** Outline links, given by their indices, until an alarm is chosen. */
  async showLinks(links) {
    await this.openMap();
    this.#chosen = null;
    this.#outline(links);
  }

  #outline(links) {
    this.#outlined = links.map((index) => ({ type: "link", index }));
    if (links.length) this.explorer.map.show(this.#outlined);
    this.#show();
  }

  /** Fetch what has changed, given the network's entry in the list of networks. */
  async update({ state_revision: revision }, demo) {
    const changed = revision !== this.#revision;
    const [{ alarms }, state, log] = await Promise.all([
      get("alarms", this.query),
      changed ? get("state", this.query) : this.#state,
      get("acts", this.query),
      (changed || !this.#history) && this.#loadHistory(),
    ]);
    const known = new Set(this.alarms.map((alarm) => alarm.number));
    const news = alarms.filter((alarm) => alarm.open && !known.has(alarm.number));
    if (news.length && this.#alarms) part("announcer").textContent = `New alarm: ${news[0].title}`;
    if (demo) this.#guide(demo, news);
    [this.#alarms, this.#state, this.#demo, this.#revision] = [alarms, state, demo, revision];
    this.log = log;
    if (changed) this.explorer.show(layersOf(state, this.network.units), state.health ?? []);
    this.#show();
  }

  /** A visitor is led to each new leak alarm. An operator's view never moves by itself. */
  #guide(demo, news) {
    const inlet = this.geometry.find("link", demo.inlet);
    const alarm = news.find(({ kind }) => kind === "leak");
    this.#chosen = alarm?.number ?? this.#chosen;
    if (!this.#selected) this.#select(inlet);
    if (alarm && same(this.#selected, inlet))
      this.#select(this.geometry.find("link", alarm.pipes[0].id));
  }

  async #loadHistory() {
    const element = this.#selected;
    if (!element) return;
    const query = { ...this.query, [element.type]: this.geometry.idOf(element) };
    const history = await get("history", query);
    if (same(element, this.#selected)) this.#history = history;
  }

  #select(element) {
    [this.#selected, this.#history] = [element, null];
    this.#show();
    this.report(this.#loadHistory());
  }

  #visit = (type, id) => {
    const element = this.geometry.find(type, id);
    if (!element) return;
    this.explorer.map.show([element]);
    this.#select(element);
  };

  #choose = (number) => {
    [this.#chosen, this.#outlined] = [number, []];
    const { district } = this.alarms.find((alarm) => alarm.number === number) ?? {};
    if (district) this.report(this.#outlineDistrict(district, number));
    const elements = this.#suspects().map(({ element }) => element);
    if (!elements.length) return this.#show();
    this.explorer.map.show(elements);
    this.#select(elements[0]);
  };

  async #outlineDistrict(district, number) {
    const { links } = await get("districts", { ...this.query, district });
    if (number === this.#chosen) this.#outline(links);
  }

  #suspects() {
    const alarm = this.#alarms?.find(({ number }) => number === this.#chosen);
    return alarm ? suspectsOf(alarm, this.geometry) : [];
  }

  #canLeak(element) {
    if (!this.#demo || element?.type !== "link" || !isPipe(this.geometry.kindOf(element)))
      return false;
    return !this.#demo.leaks.some(
      (leak) => leak.running && leak.pipe === this.geometry.idOf(element),
    );
  }

  #openLeak(element) {
    this.report(post("demo/leak", { pipe: this.geometry.idOf(element) }));
  }

  #show() {
    const [{ geometry, alarms }, demo, element] = [this, this.#demo, this.#selected];
    this.explorer.map.mark({
      selected: element,
      outlined: this.#outlined,
      suspects: this.#suspects(),
      alarms: alarmMarks(alarms, this.#chosen, geometry),
      leaks: demo ? leakMarks(demo, geometry) : [],
    });
    const raised = alarms.filter((alarm) => alarm.number === this.#chosen);
    this.inspector.show({
      geometry,
      element,
      state: this.#state,
      history: this.#history,
      events: [
        ...(demo ? leakEvents(demo) : []),
        ...raised.map((alarm) => ({ time: alarm.raised, label: `Alarm ${alarm.number}` })),
      ],
      actions:
        this.#canLeak(element) &&
        h("button", { onclick: () => this.#openLeak(element) }, "Open a leak here"),
    });
    this.#showAlarms(alarms);
    this.#showDemo(demo);
    part("announce").hidden = this.#state?.time == null;
    part("planned").hidden = !this.log.planned.length;
    render(part("planned"), plannedCard(this.log.planned, this.operator));
    part("advice").hidden = !this.#state?.advice;
    render(part("advice"), this.#state?.advice && adviceCard(this.#state.advice, this.#visit));
  }

  #showAlarms(alarms) {
    const unseen = alarms.filter(needsAcknowledging).length;
    document.title = `${unseen ? `(${unseen}) ` : ""}${this.network.name} · cotree`;
    render(part("alarm-count"), unseen > 0 && `${unseen} to acknowledge`);
    render(part("unseen"), `${unseen}`);
    part("unseen").hidden = !unseen;
    this.list.show(alarms, this.#chosen);
    render(
      this.#notices,
      this.#state?.converged === false && h("p", { class: "notice" }, UNSOLVED),
      this.#state?.learning && h("p", { class: "notice" }, LEARNING),
      !alarms.length && this.#noAlarms(),
    );
  }

  #noAlarms() {
    if (this.#state?.time == null)
      return empty("No readings yet", "The map is coloured when they come.");
    return empty("No alarms", `${count(this.network.sensors.length, "sensor")} being watched.`);
  }

  #showDemo(demo) {
    part("demo").hidden = !demo;
    const on = {
      visit: this.#visit,
      arm: (armed) => (this.#armed = armed),
      pause: (paused) => this.report(post("demo/pause", { paused })),
      repair: (leak) => this.report(post("demo/repair", { leak })),
    };
    render(part("demo"), demo && demoCard(demo, this.#armed, on));
  }
}
