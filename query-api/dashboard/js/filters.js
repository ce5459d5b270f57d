// The filters in force, as chips, and the dialog that chooses a dimension's values.

import { el, fill, icon } from "./dom.js";
import { count } from "./format.js";
import { failure, nothing, wasAbandoned } from "./panel.js";
import { Selection } from "./selection.js";
import { dimensionLabel, valueLabel } from "./terms.js";
import { go, link, withFilter } from "./view.js";

const AT_HAND = ["requestor-id", "mvpd", "platform"];
const MOST_FETCHED = 10_000;
const MOST_LISTED = 200;

/** @param {import("./api.js").Catalog} catalog */
export const dimensionOptions = (catalog) =>
  catalog.dimensions
    .map(({ name }) => el("option", { value: name }, dimensionLabel(name)))
    .sort((a, b) => a.text.localeCompare(b.text));

/** @param {Selection} selection */
export function filterChips(selection) {
  const { filters, catalog } = selection;
  const chips = filters.map((filter) => {
    const { dimension, negated, values } = filter;
    const subject = `${dimensionLabel(dimension)} ${negated ? "is not" : "is"} `;
    const onclick = () => choose(selection, dimension);
    const edit = { title: subject + values.join(", "), "data-key": dimension, onclick };
    return el(
      "span",
      { class: "chip" },
      el("button", edit, subject, el("b", {}, values.join(", "))),
      link(
        { filters: filters.filter((other) => other !== filter) },
        {
          "aria-label": `Remove the filter on ${dimensionLabel(dimension)}`,
          "data-key": dimension,
        },
        icon("close"),
      ),
    );
  });
  /** @type {(dimension: string, text: string, key?: string) => HTMLElement} */
  const offer = (dimension, text, key = dimension) => {
    const onclick = () => choose(selection, dimension);
    const attributes = {
      class: "offer",
      "aria-label": `Filter by ${text}`,
      "data-key": key,
      onclick,
    };
    return el("button", attributes, icon("plus"), text);
  };
  const unused = AT_HAND.filter((name) => !filters.some(({ dimension }) => dimension === name));
  const other = catalog.dimensions.find(({ name }) => name === "channel") ?? catalog.dimensions[0];
  return [
    ...chips,
    ...unused.map((dimension) => offer(dimension, dimensionLabel(dimension))),
    offer(other.name, "Other", "other"),
  ];
}

/**
 * @param {Selection} selection
 * @param {string} initial
 */
function choose({ catalog, period, filters }, initial) {
  /** @type {Set<string>} */
  let chosen = new Set();
  /** @type {Map<string, string>} */
  let events = new Map();
  /** @type {Selection | undefined} */
  let source;

  const dimension = el(
    "select",
    { "aria-label": "Dimension", onchange: load },
    ...dimensionOptions(catalog),
  );
  dimension.value = initial;
  const relation = el(
    "select",
    { "aria-label": "Relation" },
    el("option", {}, "is"),
    el("option", {}, "is not"),
  );
  const search = el("input", {
    type: "search",
    placeholder: "Find a value",
    "aria-label": "Find a value",
    autofocus: true,
    oninput: draw,
  });
  const meaning = el("p", { class: "meaning" });
  const list = el("div", { class: "choices", role: "group", "aria-label": "Values" });

  async function load() {
    const by = dimension.value;
    const existing = filters.find((filter) => filter.dimension === by);
    chosen = new Set(existing?.values);
    events = new Map();
    relation.value = existing?.negated ? "is not" : "is";
    meaning.textContent = catalog.dimensions.find(({ name }) => name === by)?.description ?? "";
    fill(list, nothing("Loading values…"));
    source?.abandon();
    source = new Selection(
      catalog,
      period,
      filters.filter((filter) => filter.dimension !== by),
    );
    try {
      const rows = await source.rows({
        by,
        metrics: ["count"],
        sort: "-count",
        limit: MOST_FETCHED,
      });
      events = new Map(rows.map((row) => [row[by], `${count(Number(row.count))} events`]));
      draw();
    } catch (error) {
      if (!wasAbandoned(error)) fill(list, failure(error, load));
    }
  }

  const nameOf = (/** @type {string} */ value) => valueLabel(catalog, dimension.value, value);

  function draw() {
    const typed = search.value.trim();
    const found = [...new Set([...chosen, ...events.keys()])].filter((value) =>
      nameOf(value).toLowerCase().includes(typed.toLowerCase()),
    );
    // A value that this view lacks may still be worth filtering on.
    const values = found.length === 0 && typed ? [typed] : found.slice(0, MOST_LISTED);
    const choices = values.map((value) => {
      const onchange = () => chosen.delete(value) || chosen.add(value);
      return el(
        "label",
        {},
        el("input", { type: "checkbox", checked: chosen.has(value), onchange }),
        el("span", {}, nameOf(value)),
        el("small", {}, events.get(value) ?? "not in this view"),
      );
    });
    fill(
      list,
      ...choices,
      values.length === 0 && nothing("No values in this view. Type one to use it."),
      found.length > MOST_LISTED && el("p", { class: "meaning" }, "Type to find the rest."),
    );
  }

  const onsubmit = (/** @type {SubmitEvent} */ event) => {
    event.preventDefault();
    dialog.close();
    const negated = relation.value === "is not";
    go(withFilter({ dimension: dimension.value, negated, values: [...chosen] }));
  };
  const onclose = () => {
    source?.abandon();
    dialog.remove();
  };
  const form = el(
    "form",
    { onsubmit },
    el("h2", { id: "filter-title" }, "Filter"),
    el("div", { class: "pair" }, dimension, relation),
    meaning,
    search,
    list,
    el(
      "footer",
      {},
      el("button", { class: "button", type: "button", onclick: () => dialog.close() }, "Cancel"),
      el("button", { class: "button primary" }, "Apply"),
    ),
  );
  /** @type {HTMLDialogElement} */
  const dialog = el(
    "dialog",
    { "aria-labelledby": "filter-title", closedby: "any", onclose },
    form,
  );
  document.body.appendChild(dialog).showModal();
  load();
}
