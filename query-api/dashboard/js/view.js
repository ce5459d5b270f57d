// The view, which the URL holds whole: tab, period, zone, chart, filters and open question.
//
// Filters are spelled as the API spells them. Whatever makes no sense in a URL takes its default.

import { parseEnd, parseTime, parseZone } from "./calendar.js";
import { el } from "./dom.js";
import { PRESETS } from "./periods.js";

/** @typedef {{dimension: string, negated: boolean, values: string[]}} Filter */
/**
 * @typedef {object} View
 * @property {string} tab
 * @property {string} period A preset, "all" or "custom".
 * @property {string} from The first day or minute of a custom period.
 * @property {string} to Its last.
 * @property {import("./calendar.js").Grain | ""} by
 * @property {"weekdays" | ""} compare
 * @property {string} tz Empty for the report zone.
 * @property {string} metric
 * @property {string} split The dimension whose values are the chart's lines.
 * @property {string} incident The id of the incident that is looked at.
 * @property {string} why The metric whose change is being explained, or "incident".
 * @property {string} at The chart's point that `why` is about; empty for the whole period.
 * @property {string} viewer The id of a user or a device.
 * @property {string} sort The MVPD table's column, after a minus for descending order.
 * @property {string} sql
 * @property {Filter[]} filters
 */

export const GRAINS = /** @type {const} */ (["minute", "hour", "day", "week", "month"]);
const FIRST_TAB = "overview";

/**
 * Retention needs more weeks than a month has.
 * @param {string} tab
 */
const usualPeriod = (tab) => (tab === "audience" ? "90d" : "30d");

/** @returns {View} */
export function currentView() {
  const query = new URLSearchParams(location.search);
  const text = (/** @type {string} */ name) => query.get(name) ?? "";
  const isCustom = parseTime(text("from")) < parseEnd(text("to"));
  const tab = text("tab") || FIRST_TAB;
  const preset = [...Object.keys(PRESETS), "all"].find((name) => name === text("period"));
  const filters = [...new Set(query.keys())].flatMap((key) => {
    const [, dimension, not] = /^where\.([a-z-]+)(!?)$/.exec(key) ?? [];
    const values = [...new Set(query.getAll(key))].filter(Boolean);
    return dimension && values.length ? [{ dimension, negated: not === "!", values }] : [];
  });
  return {
    tab,
    period: isCustom ? "custom" : (preset ?? usualPeriod(tab)),
    from: text("from"),
    to: text("to"),
    by: GRAINS.find((grain) => grain === text("by")) ?? "",
    compare: text("compare") === "weekdays" ? "weekdays" : "",
    tz: text("tz") && parseZone(text("tz")),
    metric: text("metric"),
    split: text("split"),
    incident: text("incident"),
    why: text("why"),
    at: parseTime(text("at")) ? text("at") : "",
    viewer: text("viewer"),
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
 * The address of the present view with some changes. Any change closes an open "Why?".
 * @param {Partial<View>} changes
 */
export function href(changes) {
  const present = currentView();
  const { tab, period, from, to, incident, viewer, sql, filters, ...rest } = {
    ...present,
    why: "",
    at: "",
    ...changes,
  };
  const isUsual = period === usualPeriod(changes.period ? tab : present.tab);
  const pairs = Object.entries({
    tab: tab === FIRST_TAB ? "" : tab,
    incident: tab === FIRST_TAB && period === "custom" ? incident : "",
    ...(period === "custom" ? { from, to } : { period: isUsual ? "" : period }),
    ...rest,
    viewer: tab === "viewers" ? viewer : "",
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
 * Moves to another view in place of this one, which Back then skips.
 * @param {Partial<View>} changes
 */
export function redirect(changes) {
  history.replaceState(null, "", href(changes));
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
export const withFilter = (filter) => ({ filters: replacing(currentView().filters, [filter]) });

/**
 * @param {Filter[]} filters
 * @param {Filter[]} newer Each takes the place of those on its dimension.
 */
export function replacing(filters, newer) {
  const kept = filters.filter((old) => !newer.some(({ dimension }) => dimension === old.dimension));
  return [...kept, ...newer.filter(({ values }) => values.length > 0)];
}

/**
 * The filters that keep one value of each dimension.
 * @param {Record<string, string>} slice
 * @returns {Filter[]}
 */
export const only = (slice) =>
  Object.entries(slice).map(([dimension, value]) => ({
    dimension,
    negated: false,
    values: [value],
  }));

/**
 * The link that asks why something moved.
 * @param {Partial<View>} question
 * @param {string} subject For those who cannot see where the link stands.
 */
export const whyLink = (question, subject) =>
  link(
    question,
    { class: "why", "aria-label": `Why? ${subject}`, "data-key": `why ${subject}` },
    "Why?",
  );
