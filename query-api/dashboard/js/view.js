// The view, which the URL holds whole: tab, period, grain, metric, order and filters.
//
// Filters are spelled as the API spells them. Whatever makes no sense in a URL takes its default.

import { parseDate } from "./calendar.js";
import { el } from "./dom.js";
import { PRESETS } from "./periods.js";

/** @typedef {{dimension: string, negated: boolean, values: string[]}} Filter */
/**
 * @typedef {object} View
 * @property {string} tab
 * @property {string} period A preset, "all" or "custom".
 * @property {string} from The first day of a custom period.
 * @property {string} to Its last day.
 * @property {import("./calendar.js").Grain | ""} by
 * @property {string} metric
 * @property {string} sort The MVPD table's column, after a minus for descending order.
 * @property {string} sql
 * @property {Filter[]} filters
 */

export const GRAINS = /** @type {const} */ (["minute", "hour", "day", "month"]);
const DEFAULTS = { tab: "overview", period: "30d" };

/** @returns {View} */
export function currentView() {
  const query = new URLSearchParams(location.search);
  const text = (/** @type {string} */ name) => query.get(name) ?? "";
  const isCustom = parseDate(text("from")) <= parseDate(text("to"));
  const preset = [...Object.keys(PRESETS), "all"].find((name) => name === text("period"));
  const filters = [...new Set(query.keys())].flatMap((key) => {
    const [, dimension, not] = /^where\.([a-z-]+)(!?)$/.exec(key) ?? [];
    const values = [...new Set(query.getAll(key))].filter(Boolean);
    return dimension && values.length ? [{ dimension, negated: not === "!", values }] : [];
  });
  return {
    tab: text("tab") || DEFAULTS.tab,
    period: isCustom ? "custom" : (preset ?? DEFAULTS.period),
    from: text("from"),
    to: text("to"),
    by: GRAINS.find((grain) => grain === text("by")) ?? "",
    metric: text("metric"),
    sort: text("sort"),
    sql: text("sql"),
    filters,
  };
}

/**
 * @param {Filter[]} filters
 * @returns {[string, string][]}
 */
export function filterPairs(filters) {
  return filters.flatMap(({ dimension, negated, values }) =>
    values.map(
      (value) =>
        /** @type {[string, string]} */ ([`where.${dimension}${negated ? "!" : ""}`, value]),
    ),
  );
}

/**
 * The address of the present view with some changes.
 * @param {Partial<View>} changes
 */
export function href(changes) {
  const { tab, period, from, to, by, metric, sort, sql, filters } = {
    ...currentView(),
    ...changes,
  };
  const pairs = Object.entries({
    tab: tab === DEFAULTS.tab ? "" : tab,
    ...(period === "custom" ? { from, to } : { period: period === DEFAULTS.period ? "" : period }),
    by,
    metric,
    sort,
    sql: tab === "sql" ? sql : "",
  });
  const query = new URLSearchParams([
    ...pairs.filter(([, value]) => value),
    ...filterPairs(filters),
  ]);
  return location.pathname + (query.size ? `?${query}` : "");
}

/**
 * Moves to another view, as a step that Back undoes.
 * @param {Partial<View>} changes
 */
export function go(changes) {
  const address = href(changes);
  if (address !== location.pathname + location.search) history.pushState(null, "", address);
  dispatchEvent(new PopStateEvent("popstate"));
}

/**
 * A real link to another view, so that it can be copied or opened in a new tab.
 * @param {Partial<View>} changes
 * @param {import("./dom.js").Attributes} attributes
 * @param {import("./dom.js").Child[]} children
 */
export function link(changes, attributes, ...children) {
  const onclick = (/** @type {MouseEvent} */ event) => {
    event.stopPropagation();
    if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    go(changes);
  };
  return el("a", { ...attributes, href: href(changes), onclick }, ...children);
}

/**
 * The change that puts a filter in place of those on its dimension. No values: no filter.
 * @param {Filter} filter
 * @returns {Partial<View>}
 */
export function withFilter(filter) {
  const others = currentView().filters.filter(({ dimension }) => dimension !== filter.dimension);
  return { filters: filter.values.length ? [...others, filter] : others };
}
