// What the tables have in common: a row that filters the page, and a button that shows more rows.

import { el } from "./dom.js";
import { valueOf, write } from "./terms.js";
import { go, link, withFilter } from "./view.js";

/**
 * @param {import("./api.js").Row} row
 * @param {string} dimension
 * @param {HTMLElement[]} cells
 * @param {HTMLElement} [backdrop] Drawn behind the name.
 */
export function filteringRow(row, dimension, cells, backdrop) {
  const value = row[dimension];
  const change = withFilter({ dimension, negated: false, values: [value] });
  const name = link(change, { title: value, "data-key": `row ${value}` }, value);
  // Dragging over a number to copy it ends in a click too.
  const onclick = () => getSelection()?.type !== "Range" && go(change);
  return el(
    "tr",
    { class: "filters", onclick },
    el("th", { scope: "row" }, backdrop, name),
    ...cells,
  );
}

/**
 * @param {import("./api.js").Row} row
 * @param {string} metric
 */
export const cell = (row, metric) =>
  el("td", { "data-metric": metric }, write(metric, valueOf(row, metric)));

/**
 * @param {boolean} isOpen
 * @param {string} invitation
 * @param {() => void} onclick
 */
export function moreButton(isOpen, invitation, onclick) {
  const attributes = { class: "quiet", "aria-expanded": `${isOpen}`, "data-key": "more", onclick };
  return el("button", attributes, isOpen ? "Show fewer" : invitation);
}
