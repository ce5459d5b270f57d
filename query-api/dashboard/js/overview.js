// The first tab: everything about one period.

import { now } from "./api.js";
import { Breakdown } from "./breakdown.js";
import { toWall } from "./calendar.js";
import { el, fill } from "./dom.js";
import { filterChips } from "./filters.js";
import * as format from "./format.js";
import { Funnel } from "./funnel.js";
import { IncidentBanner } from "./incident-banner.js";
import { IncidentList } from "./incident-list.js";
import { locate } from "./incidents.js";
import { MvpdTable } from "./mvpds.js";
import { periodOf } from "./periods.js";
import { RangePicker } from "./range.js";
import { Selection } from "./selection.js";
import { Trend } from "./trend.js";
import { go, link, redirect } from "./view.js";
import { Why } from "./why.js";

export class Overview {
  #chips = el("div", { class: "chips" });
  #range = new RangePicker();
  #notice = el("p", { class: "notice", role: "status" });
  /** @type {HTMLSelectElement} */
  #compare = el(
    "select",
    {
      "aria-label": "Compare with",
      onchange: () => go({ compare: this.#compare.value ? "weekdays" : "" }),
    },
    el("option", { value: "" }, "vs. period before"),
    el("option", { value: "weekdays" }, "vs. same weekdays"),
  );
  #banner = new IncidentBanner();
  #why = new Why();
  #trend;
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
  /** @type {Selection | undefined} */
  #selection;
  #catalog;
  #span;

  /**
   * @param {import("./api.js").Catalog} catalog
   * @param {import("./api.js").Span} span
   */
  constructor(catalog, span) {
    this.#catalog = catalog;
    this.#span = span;
    this.#trend = new Trend(catalog, false);
    this.#range.element.append(this.#compare);
    this.element = el(
      "div",
      { class: "stack" },
      el("h1", { class: "spoken" }, "Overview"),
      el("div", { class: "toolbar" }, this.#chips, this.#range.element),
      this.#range.note,
      this.#notice,
      this.#banner.element,
      this.#trend.element,
      el("div", { class: "two-to-one" }, this.#funnel.element, this.#incidents.element),
      this.#mvpds.element,
      el("div", { class: "breakdowns" }, ...this.#breakdowns.map(({ element }) => element)),
    );
  }

  /** @param {import("./view.js").View} view */
  show(view) {
    const zone = view.tz || this.#catalog.zone;
    const period = periodOf(view, zone, now(), this.#span);
    const selection = new Selection(this.#catalog, period, view.filters).after(this.#selection);
    this.#selection = selection;
    // An alert's link names the incident alone, and leaves its hours to be looked up.
    if (view.incident && !view.to) {
      return this.#banner.lookUp(() => locate(selection, view), redirect);
    }
    fill(this.#chips, ...filterChips(selection));
    this.#range.show(view, period);
    this.#compare.value = period.grain === "month" ? "" : view.compare;
    this.#compare.disabled = period.grain === "month";
    this.#banner.show(selection, view);
    this.#why.show(selection, view);
    this.#trend.show(selection, view);
    this.#mvpds.show(selection, view);
    for (const panel of [this.#funnel, this.#incidents, ...this.#breakdowns]) panel.show(selection);
    selection.totals().then(
      ({ count }) => fill(this.#notice, ...(count === "0" ? this.#whyEmpty(view, zone) : [])),
      () => fill(this.#notice),
    );
  }

  close() {
    this.#selection?.abandon();
    this.#banner.close();
    this.#why.close();
  }

  /**
   * @param {import("./view.js").View} view
   * @param {string} zone
   */
  #whyEmpty(view, zone) {
    if (view.filters.length > 0) {
      return [
        "No events in this period match these filters. ",
        link({ filters: [] }, {}, "Remove the filters"),
      ];
    }
    const newest = toWall(Date.parse(this.#span.newest ?? ""), zone);
    return [
      `No events in this period. The newest is from ${format.date(newest)}. `,
      link({ period: "all", by: "" }, {}, "Show all time"),
    ];
  }
}
