// The last hour by minute. It refreshes itself while it can be seen, and says how fresh it is.

import { get, now } from "./api.js";
import { el, fill } from "./dom.js";
import { filterChips } from "./filters.js";
import { duration } from "./format.js";
import { Funnel } from "./funnel.js";
import { IncidentList } from "./incident-list.js";
import { MvpdTable } from "./mvpds.js";
import { lastHour } from "./periods.js";
import { Selection } from "./selection.js";
import { Trend } from "./trend.js";
import { Why } from "./why.js";

const REFRESH_MS = 5000;
/** Without an event for this long, the live indicator turns off. */
const STALE_MS = 120_000;

export class Live {
  #chips = el("div", { class: "chips" });
  #freshness = el("p", { id: "freshness", class: "freshness" });
  #trend;
  #why = new Why();
  #funnel = new Funnel();
  #incidents = new IncidentList();
  #mvpds = new MvpdTable();
  #ticker = setInterval(() => this.#tick(), 1000);
  /** @type {Selection | undefined} */
  #selection;
  /** @type {import("./view.js").View | undefined} */
  #view;
  /** When the next refresh is due; never while one is under way. */
  #due = Infinity;
  /** @type {{newest: number, checked: number} | undefined} */
  #known;
  #catalog;

  /** @param {import("./api.js").Catalog} catalog */
  constructor(catalog) {
    this.#catalog = catalog;
    this.#trend = new Trend(catalog, true);
    this.element = el(
      "div",
      { class: "stack" },
      el("h1", { class: "spoken" }, "The last hour"),
      el("div", { class: "toolbar" }, this.#chips, this.#freshness),
      this.#trend.element,
      el("div", { class: "two-to-one" }, this.#funnel.element, this.#incidents.element),
      this.#mvpds.element,
    );
  }

  /** @param {import("./view.js").View} view */
  show(view) {
    this.#view = view;
    this.element.classList.remove("refreshing");
    this.#refresh(view);
  }

  close() {
    clearInterval(this.#ticker);
    this.#why.close();
    this.#selection?.abandon();
  }

  /** @param {import("./view.js").View} view */
  async #refresh(view) {
    this.#due = Infinity;
    this.#selection?.abandon();
    const selection = new Selection(
      this.#catalog,
      lastHour(view.tz || this.#catalog.zone, now()),
      view.filters,
    );
    this.#selection = selection;
    fill(this.#chips, ...filterChips(selection));
    this.#why.show(selection, view);
    await Promise.allSettled([
      this.#trend.show(selection, view),
      this.#funnel.show(selection),
      this.#incidents.show(selection),
      this.#mvpds.show(selection, view),
      get("v1/span").then(({ newest }) => {
        this.#known = { newest: Date.parse(newest), checked: now() };
      }),
    ]);
    if (selection === this.#selection) this.#due = now() + REFRESH_MS;
    this.#sayHowFresh();
  }

  #tick() {
    this.#sayHowFresh();
    if (this.#view && !this.#view.why && !document.hidden && now() >= this.#due) {
      this.element.classList.add("refreshing");
      this.#refresh(this.#view);
    }
  }

  #sayHowFresh() {
    if (!this.#known) return;
    const [age, sinceCheck] = [now() - this.#known.newest, now() - this.#known.checked];
    this.#freshness.classList.toggle("stale", age > STALE_MS);
    fill(
      this.#freshness,
      el("b", {}, `Newest event ${duration(age)} ago`),
      ` · refreshed ${duration(sinceCheck)} ago`,
    );
  }
}
