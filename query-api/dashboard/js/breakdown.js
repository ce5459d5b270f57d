// A ranking by one dimension, with a bar behind each name.

import { bar, el, fill } from "./dom.js";
import { Panel, downloadButton, nothing } from "./panel.js";
import { cell, filteringRow, moreButton } from "./rows.js";
import { dimensionLabel, metricLabel, valueOf } from "./terms.js";

const FEW = 8;
const MOST = 200;

export class Breakdown {
  /** @type {(() => Promise<void>) | undefined} */
  #download;
  #isOpen = false;
  #panel;
  #dimension;
  #metrics;

  /**
   * @param {string} title
   * @param {string} dimension
   * @param {(lead: string) => string[]} metrics The first one ranks the rows.
   */
  constructor(title, dimension, metrics) {
    const download = downloadButton(title.toLowerCase(), () => this.#download?.());
    this.#panel = new Panel(`by-${dimension}`, title, download);
    this.#dimension = dimension;
    this.#metrics = metrics;
    this.element = this.#panel.element;
  }

  /** @param {import("./selection.js").Selection} selection */
  show(selection) {
    const metrics = this.#metrics(selection.lead);
    const sort = metrics.map((metric) => `-${metric}`).join();
    const query = { by: this.#dimension, metrics, sort, limit: MOST };
    this.#download = () => selection.download(query);
    return this.#panel.load(
      () => selection.rows(query),
      (rows) =>
        this.#draw(
          rows.filter((row) => metrics.some((metric) => valueOf(row, metric))),
          metrics,
        ),
    );
  }

  /**
   * @param {import("./api.js").Row[]} rows
   * @param {string[]} metrics
   */
  #draw(rows, metrics) {
    if (rows.length === 0) return fill(this.#panel.body, nothing("None in this view."));
    const headings = [dimensionLabel(this.#dimension), ...metrics.map(metricLabel)];
    const lines = rows.slice(0, this.#isOpen ? MOST : FEW).map((row) => {
      const share = bar("share", Number(row[metrics[0]]) / Number(rows[0][metrics[0]]));
      return filteringRow(
        row,
        this.#dimension,
        metrics.map((metric) => cell(row, metric)),
        share,
      );
    });
    const table = el(
      "table",
      { class: "ranking" },
      el("thead", {}, el("tr", {}, ...headings.map((text) => el("th", { scope: "col" }, text)))),
      el("tbody", {}, ...lines),
    );
    const toggle = () => {
      this.#isOpen = !this.#isOpen;
      this.#draw(rows, metrics);
    };
    const invitation = rows.length === MOST ? `Show the top ${MOST}` : `Show all ${rows.length}`;
    fill(
      this.#panel.body,
      el("div", { class: "scroller" }, table),
      el("footer", {}, rows.length > FEW && moreButton(this.#isOpen, invitation, toggle)),
    );
  }
}
