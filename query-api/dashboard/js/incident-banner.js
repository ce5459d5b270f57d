// Heads the overview while it shows one incident: what happened, when, and its likeliest cause.

import { el, fill, icon } from "./dom.js";
import * as format from "./format.js";
import { incidentsOf } from "./incidents.js";
import { Panel } from "./panel.js";
import { sliceLabel } from "./terms.js";
import { link, only, replacing, whyLink } from "./view.js";

/** @typedef {import("./view.js").View} View */

/** @type {Partial<View>} */
const LEAVE = {
  period: "30d",
  by: "",
  compare: "",
  metric: "",
  split: "",
  filters: [],
};

export class IncidentBanner {
  #panel = new Panel("incident", "Incident");
  #shown = "";
  element = this.#panel.element;

  constructor() {
    this.#panel.header.className = "spoken";
    this.element.hidden = true;
  }

  /**
   * Stands in for the page while an incident's hours are not known yet.
   * @param {() => Promise<Partial<View>>} ask
   * @param {(changes: Partial<View>) => void} open
   */
  lookUp(ask, open) {
    this.element.hidden = false;
    this.#panel.load(ask, open);
  }

  /**
   * @param {import("./selection.js").Selection} selection
   * @param {View} view
   */
  show(selection, view) {
    this.element.hidden = !view.incident;
    // The list that was clicked lies below the chart.
    if (view.incident && view.incident !== this.#shown) scrollTo({ top: 0 });
    this.#shown = view.incident;
    if (!view.incident) return this.close();
    this.#panel.load(
      () => incidentsOf(selection),
      (incidents) => {
        const incident = incidents.find(({ id }) => id === view.incident);
        fill(
          this.#panel.body,
          incident ? describe(incident) : el("p", {}, "That incident is not in this view."),
          incident && whyLink({ why: "incident" }, "This incident"),
          link(LEAVE, { class: "quiet", "aria-label": "Leave the incident" }, icon("close")),
        );
      },
    );
  }

  close() {
    this.#panel.cancel();
  }
}

/** @param {import("./incidents.js").Incident} incident */
function describe({ summary, from, closed, length, cause, filters }) {
  return el(
    "div",
    {},
    el("p", {}, el("b", {}, summary)),
    el(
      "p",
      { class: "meaning" },
      `${format.moment(from)}, ${closed ? `for ${length}` : "and still going on"}.`,
      cause && " Likeliest cause: ",
      cause &&
        link(
          { filters: replacing(filters, only(cause.where)) },
          { "data-key": "cause" },
          sliceLabel(cause.where),
        ),
    ),
  );
}
