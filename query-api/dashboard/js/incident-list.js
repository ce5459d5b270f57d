// The panel that lists incidents. Each opens close up, or with its causes.

import { el, fill } from "./dom.js";
import * as format from "./format.js";
import { MOST_INCIDENTS, closeUp, incidentsOf } from "./incidents.js";
import { Panel, nothing } from "./panel.js";
import { link, whyLink } from "./view.js";

export class IncidentList {
  #panel = new Panel("incidents", "Incidents");
  #list = el("ol", { class: "incidents" });
  element = this.#panel.element;

  /** @param {import("./selection.js").Selection} selection */
  show(selection) {
    return this.#panel.load(
      () => incidentsOf(selection),
      (incidents) => {
        if (incidents.length === 0) {
          return fill(
            this.#panel.body,
            nothing(
              "None in this view. One opens when an MVPD's logins or authorizations fail or slow down.",
            ),
          );
        }
        const cut =
          incidents.length === MOST_INCIDENTS &&
          el("li", { class: "meaning" }, `These are the latest ${MOST_INCIDENTS}.`);
        fill(this.#list, ...incidents.map(entry), cut);
        if (!this.#panel.body.contains(this.#list)) fill(this.#panel.body, this.#list);
      },
    );
  }
}

/** @param {import("./incidents.js").Incident} incident */
function entry(incident) {
  const { id, subject, symptom, from, closed, length } = incident;
  return el(
    "li",
    { class: closed ? "" : "ongoing" },
    link(
      closeUp(incident),
      { class: "incident", "data-key": id },
      el("b", {}, subject),
      el("small", {}, symptom),
      el("small", {}, `${format.moment(from)} · `, el("span", { class: "length" }, length)),
    ),
    whyLink({ ...closeUp(incident), why: "incident" }, `${subject}, ${format.moment(from)}`),
  );
}
