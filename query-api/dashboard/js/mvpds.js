// The table by MVPD: every step from attempt to play, with conversions and latency.

import { el, fill, icon } from "./dom.js";
import { count } from "./format.js";
import { Panel, downloadButton, nothing } from "./panel.js";
import { cell, filteringRow, moreButton } from "./rows.js";
import { metricLabel, valueOf } from "./terms.js";
import { link } from "./view.js";

/** @typedef {import("./api.js").Row} Row */

/** Each group's columns, as metric and heading. */
const GROUPS = {
  "Logins (AuthN)": {
    "authn-attempts": "Attempts",
    "authn-successful": "Successful",
    "authn-conversion": "Conversion",
  },
  "Authorizations (AuthZ)": {
    "authz-attempts": "Attempts",
    "authz-successful": "Successful",
    "authz-conversion": "Conversion",
  },
  Audience: { "media-tokens": "Plays", "unique-accounts": "Unique users" },
  "AuthZ latency": { "authz-latency-avg": "Mean", "authz-latency-p95": "p95" },
};
const FEW = 10;
const MOST = 5000;

export class MvpdTable {
  /** @type {(() => Promise<void>) | undefined} */
  #download;
  #redraw = () => {};
  #isOpen = false;
  #search = el("input", {
    type: "search",
    placeholder: "Find an MVPD",
    "aria-label": "Find an MVPD",
    oninput: () => this.#redraw(),
  });
  #panel = new Panel(
    "mvpds",
    "MVPDs",
    this.#search,
    downloadButton("MVPDs", () => this.#download?.()),
  );
  #scroller = el("div", { class: "scroller" });
  #footer = el("footer");
  element = this.#panel.element;

  /**
   * @param {import("./selection.js").Selection} selection
   * @param {import("./view.js").View} view
   */
  show(selection, view) {
    const groups = Object.entries(GROUPS).map(([title, columns]) => ({
      title,
      columns: Object.entries(columns).filter(([metric]) => selection.offers(metric)),
    }));
    const metrics = groups.flatMap(({ columns }) => columns.map(([metric]) => metric));
    const byLead = `-${selection.lead}`;
    const sort = ["mvpd", ...metrics].includes(view.sort.replace(/^-/, "")) ? view.sort : byLead;
    this.#download = () => selection.download({ by: "mvpd", metrics, sort });
    const query = { by: "mvpd", metrics, sort: byLead, limit: MOST };
    return this.#panel.load(
      () => Promise.all([selection.rows(query), selection.totals()]),
      ([rows, totals]) => {
        if (rows.length === 0) return fill(this.#panel.body, nothing("No MVPDs in this view."));
        if (!this.#panel.body.contains(this.#scroller)) {
          fill(this.#panel.body, this.#scroller, this.#footer);
        }
        const sorted = rows.toSorted(orderBy(sort));
        this.#redraw = () => this.#draw(head(groups, sort), sorted, totals, metrics);
        this.#redraw();
      },
    );
  }

  /**
   * @param {HTMLElement[]} heading
   * @param {Row[]} rows
   * @param {Row} totals
   * @param {string[]} metrics
   */
  #draw(heading, rows, totals, metrics) {
    const sought = this.#search.value.trim().toLowerCase();
    const found = rows.filter((row) => row.mvpd.toLowerCase().includes(sought));
    const cells = (/** @type {Row} */ row) => metrics.map((metric) => cell(row, metric));
    const shown = found.slice(0, this.#isOpen ? MOST : FEW);
    const table = el(
      "table",
      { class: "wide" },
      ...heading,
      el("tbody", {}, ...shown.map((row) => filteringRow(row, "mvpd", cells(row)))),
      el("tfoot", {}, el("tr", {}, el("th", { scope: "row" }, "All MVPDs"), ...cells(totals))),
    );
    const toggle = () => {
      this.#isOpen = !this.#isOpen;
      this.#redraw();
    };
    fill(this.#scroller, table);
    fill(
      this.#footer,
      found.length > FEW && moreButton(this.#isOpen, `Show all ${count(found.length)}`, toggle),
      found.length === 0 && el("p", {}, "No MVPD in this view has such a name."),
      rows.length === MOST && el("p", {}, `These are the ${count(MOST)} largest. The CSV has all.`),
    );
  }
}

/**
 * @param {{title: string, columns: [string, string][]}[]} groups
 * @param {string} sort
 */
function head(groups, sort) {
  /** @type {(column: string, text: string) => HTMLElement} */
  const heading = (column, text) => {
    const order = { [column]: "ascending", [`-${column}`]: "descending" }[sort];
    const ascend = order ? order === "descending" : column === "mvpd";
    const title = `Sort by ${column === "mvpd" ? "name" : metricLabel(column)}`;
    return el(
      "th",
      { scope: "col", "aria-sort": order, "data-metric": column },
      link(
        { sort: ascend ? column : `-${column}` },
        { title, "data-key": column },
        order && icon(order === "ascending" ? "up" : "down"),
        text,
      ),
    );
  };
  const titles = groups.map(({ title, columns }) =>
    el("th", { scope: "colgroup", colspan: columns.length }, el("span", {}, title)),
  );
  const headings = groups.flatMap(({ columns }) => columns.map((column) => heading(...column)));
  return [
    el("colgroup"),
    ...groups.map(({ columns }) => el("colgroup", { span: columns.length })),
    el(
      "thead",
      {},
      el("tr", { class: "groups" }, el("td"), ...titles),
      el("tr", {}, heading("mvpd", "MVPD"), ...headings),
    ),
  ];
}

/**
 * Rows without a value come last in either direction.
 * @param {string} sort
 * @returns {(a: Row, b: Row) => number}
 */
function orderBy(sort) {
  const column = sort.replace(/^-/, "");
  const sign = column === sort ? 1 : -1;
  if (column === "mvpd") return (a, b) => sign * a.mvpd.localeCompare(b.mvpd);
  const rank = (/** @type {Row} */ row) => sign * (valueOf(row, column) ?? sign * Number.MAX_VALUE);
  return (a, b) => rank(a) - rank(b);
}
