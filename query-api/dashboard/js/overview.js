// The first tab: everything about one period.

import { now } from "./api.js";
import { Breakdown } from "./breakdown.js";
import { toWall } from "./calendar.js";
import { el, fill } from "./dom.js";
import { filterChips } from "./filters.js";
import * as format from "./format.js";
import { Funnel } from "./funnel.js";
import { IncidentList } from "./incidents.js";
import { MvpdTable } from "./mvpds.js";
import { periodOf } from "./periods.js";
import { RangePicker } from "./range.js";
import { Selection } from "./selection.js";
import { Trend } from "./trend.js";
import { link } from "./view.js";

/** How long reports are reused while only the chart or the order changes. */
const FRESH_MS = 60_000;

export class Overview {
  #chips = el("div", { class: "chips" });
  #range = new RangePicker();
  #notice = el("p", { class: "notice", role: "status" });
  #trend = new Trend(false);
  #funnel = new Funnel();
  #incidents = new IncidentList();
  #mvpds = new MvpdTable();
  #breakdowns = [
    new Breakdown("Requestors", "requestor-id", (lead) => [lead, "unique-accounts"]),
    new Breakdown("Platforms", "platform", (lead) => [lead, "unique-accounts"]),
    new Breakdown("Channels", "channel", (lead) => [lead, "authz-failed"]),
    new Breakdown("Resources", "resource-id", (lead) => [lead, "authz-failed"]),
    new Breakdown("Single sign-on", "sso-type", (lead) => [lead, "authz-failed"]),
    new Breakdown("Denial reasons", "reason", () => ["authz-failed", "authn-failed"]),
  ];
  /** @type {{key: string, made: number, selection: Selection} | undefined} */
  #latest;
  #catalog;
  #span;

  /**
   * @param {import("./api.js").Catalog} catalog
   * @param {import("./api.js").Span} span
   */
  constructor(catalog, span) {
    this.#catalog = catalog;
    this.#span = span;
    this.element = el(
      "div",
      { class: "stack" },
      el("h1", { class: "spoken" }, "Overview"),
      el("div", { class: "toolbar" }, this.#chips, this.#range.element),
      this.#notice,
      this.#trend.element,
      el("div", { class: "two-to-one" }, this.#funnel.element, this.#incidents.element),
      this.#mvpds.element,
      el("div", { class: "breakdowns" }, ...this.#breakdowns.map(({ element }) => element)),
    );
  }

  /** @param {import("./view.js").View} view */
  show(view) {
    const selection = this.#select(view);
    const { current } = selection.period;
    fill(this.#chips, ...filterChips(selection));
    this.#range.show(view, current);
    this.#trend.show(selection, view);
    this.#mvpds.show(selection, view);
    for (const panel of [this.#funnel, this.#incidents, ...this.#breakdowns]) panel.show(selection);
    selection.totals().then(
      ({ count }) => fill(this.#notice, ...(count === "0" ? this.#whyEmpty(view) : [])),
      () => fill(this.#notice),
    );
  }

  close() {
    this.#latest?.selection.abandon();
  }

  /** @param {import("./view.js").View} view */
  #select(view) {
    const period = periodOf(view, this.#catalog.zone, now(), this.#span);
    const key = JSON.stringify([period.current, period.before, period.grain, view.filters]);
    if (this.#latest?.key !== key || now() - this.#latest.made > FRESH_MS) {
      this.close();
      const selection = new Selection(this.#catalog, period, view.filters);
      this.#latest = { key, made: now(), selection };
    }
    return this.#latest.selection;
  }

  /** @param {import("./view.js").View} view */
  #whyEmpty(view) {
    if (view.filters.length > 0) {
      return [
        "No events in this period match these filters. ",
        link({ filters: [] }, {}, "Remove the filters"),
      ];
    }
    const newest = toWall(Date.parse(this.#span.newest ?? ""), this.#catalog.zone);
    return [
      `No events in this period. The newest is from ${format.date(newest)}. `,
      link({ period: "all", by: "" }, {}, "Show all time"),
    ];
  }
}
