// What an operator can do. Each act asks what it needs in a dialog, and goes out under a name.

import { ApiError, post } from "./api.js";
import { h, render } from "./dom.js";
import { capital, isDated, secondsOf } from "./format.js";
import { OUTCOMES, workOf } from "./wording.js";

const NAME = "cotree-name";
const HOUR = 3600;
const USUAL_WORK = 4 * HOUR;
const SHELVINGS = { "1 hour": 1, "8 hours": 8, "1 day": 24, "1 week": 168, "30 days": 720 };
const SEQUELS = {
  repaired: "It is raised again unless the readings confirm that within three days.",
  "known-use": "The water is meant to flow. It is raised again if the flow grows by half.",
  false: "Nothing was wrong. It is raised again if its flow grows by half.",
};

const dialog = document.getElementById("dialog");
const signature = document.getElementById("signature");
let signedIn = null;

const typedName = () => sessionStorage.getItem(NAME) ?? "";

/** `user` is the name that a proxy has given, if there is one. */
export function showSignature(user) {
  signedIn = user;
  const onclick = () => ask({ title: "Who is on duty?", submit: "Use this name" }, () => {});
  render(
    signature,
    user ? h("bdi", {}, user) : h("button", { onclick }, typedName() || "Your name"),
  );
}

export class Operator {
  /** `report(promise)` tells of a request that fails, and refreshes the page after one that works. */
  constructor(network, report) {
    [this.network, this.report] = [network, report];
  }

  acknowledge = (alarm) => this.#atOnce("acknowledge", alarm);

  unshelve = (alarm) => this.#atOnce("unshelve", alarm);

  comment = (alarm) =>
    this.#ask("comment", { ...about("Comment on", alarm), fields: comment(true) }, () => ({
      alarm: alarm.number,
    }));

  shelve(alarm) {
    const option = ([name, hours]) => h("option", { value: hours, selected: hours === 8 }, name);
    const reach = alarm.sensor ? "this sensor's alarms, new ones too" : "it";
    const fields = [
      field("For", h("select", { name: "hours" }, Object.entries(SHELVINGS).map(option))),
      hint(`Meanwhile nobody is notified of ${reach}. The monitor goes on as before.`),
      comment(),
    ];
    this.#ask("shelve", { ...about("Shelve", alarm), fields }, ({ hours }) => ({
      alarm: alarm.number,
      seconds: hours * HOUR,
    }));
  }

  close(alarm) {
    const losing = alarm.open && alarm.flow > 0;
    const choice = ([value, name]) =>
      h(
        "label",
        { class: "choice" },
        h("input", { type: "radio", name: "outcome", value, required: true }),
        h(
          "span",
          {},
          capital(name),
          (losing || (alarm.open && value === "repaired")) && hint(SEQUELS[value]),
        ),
      );
    const fields = [
      h("fieldset", {}, h("legend", {}, "Outcome"), Object.entries(OUTCOMES).map(choice)),
      alarm.open && alarm.sensor && hint("The sensor is left out until its readings are sound."),
      comment(),
    ];
    const verb = alarm.open ? "Close" : "Record the outcome of";
    this.#ask(
      "close",
      { ...about(verb, alarm), fields, submit: alarm.open ? "Close the alarm" : "Record" },
      ({ outcome }) => ({
        alarm: alarm.number,
        outcome,
      }),
    );
  }

  /** `now` is the time of the latest readings. */
  plan(now, districts) {
    const dated = isDated(now);
    const time = (label, name, seconds) =>
      dated
        ? field(
            label,
            h("input", { name, required: true, type: "datetime-local", value: local(seconds) }),
          )
        : field(
            `${label}, in hours from time zero`,
            h("input", {
              name,
              required: true,
              type: "number",
              step: "any",
              value: Math.floor(seconds / HOUR),
            }),
          );
    const places = [
      h("option", { value: "" }, "The whole network"),
      districts.map((name) => h("option", { value: name }, name)),
    ];
    const fields = [
      field("Where", h("select", { name: "district" }, places)),
      time("From", "start", secondsOf(now)),
      time("Until", "end", secondsOf(now) + USUAL_WORK),
      hint(
        "Times are on the network's clock. An alarm that begins there meanwhile is held back, and " +
          "is raised if its trouble outlasts the work by 12 hours.",
      ),
      comment(),
    ];
    const given = (value) => (dated ? value : Math.round(value * HOUR));
    this.#ask("plan", { title: "Announce planned work", submit: "Announce", fields }, (values) => ({
      district: values.district,
      start: given(values.start),
      end: given(values.end),
    }));
  }

  cancel(work) {
    const [title, submit] = work.begun
      ? ["End planned work", "End now"]
      : ["Call off planned work", "Call off"];
    this.#ask("cancel", { title, submit, note: capital(workOf(work)), fields: comment() }, () => ({
      work: work.id,
    }));
  }

  #atOnce(action, alarm) {
    if (signedIn || typedName()) this.report(this.#post(action, { alarm: alarm.number }));
    else this.#ask(action, about(capital(action), alarm), () => ({ alarm: alarm.number }));
  }

  #ask(action, question, argumentsOf) {
    ask(question, async (values) => {
      this.report(await this.#post(action, { text: values.text, ...argumentsOf(values) }));
    });
  }

  #post = (action, given) => post(action, { network: this.network, by: typedName(), ...given });
}

/** The dialog stays open, with what was typed, until `send(values)` has worked. */
function ask({ title, note, fields, submit }, send) {
  const refusal = h("p", { class: "refusal", role: "alert" });
  const confirm = h("button", { class: "primary" }, submit);
  const name = {
    name: "by",
    required: true,
    pattern: ".*\\S.*",
    maxlength: 100,
    value: typedName(),
  };
  const onsubmit = async (event) => {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(event.target));
    if (values.by) sessionStorage.setItem(NAME, values.by.trim());
    showSignature(signedIn);
    confirm.disabled = true;
    try {
      await send(values);
      dialog.close();
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      refusal.textContent = `That did not work: ${error.message}.`;
      confirm.disabled = false;
    }
  };
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  dialog.replaceChildren(
    h(
      "form",
      { onsubmit },
      h("header", {}, h("h2", { id: "question" }, title), note && h("p", { class: "muted" }, note)),
      fields,
      !signedIn && field("Your name", h("input", name)),
      refusal,
      h("div", { class: "buttons" }, cancel, confirm),
    ),
  );
  dialog.showModal();
}

const about = (verb, { number, title }) => ({
  title: `${verb} alarm ${number}`,
  note: title,
  submit: verb.split(" ")[0],
});

const field = (label, control) => h("label", {}, label, control);

const hint = (text) => h("small", { class: "muted" }, text);

const comment = (required = false) =>
  field(
    required ? "Comment" : "Comment, if any",
    h("textarea", { name: "text", rows: 3, maxlength: 2000, required }),
  );

const local = (seconds) => new Date(1000 * seconds).toISOString().slice(0, 16);
