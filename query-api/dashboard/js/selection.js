// The events that a view selects, by period and filters, and the reports on them.
//
// Each report is fetched once, however many panels show it and however often they are redrawn.

import { get, now, request, save } from "./api.js";
import { isoDate } from "./calendar.js";
import { METRICS } from "./terms.js";
import { filterPairs, replacing } from "./view.js";

/** @typedef {import("./api.js").Row} Row */
/**
 * @typedef {object} Query
 * @property {string} [by] The report's path: a dimension, a grain, or both.
 * @property {string[]} metrics
 * @property {string} [sort]
 * @property {number} [limit]
 * @property {import("./view.js").Filter[]} [within] Narrower filters than the selection's.
 * @property {import("./periods.js").TimeRange} [during] By default, the selected period.
 */

/** How long answers are reused while only the chart or the order changes. */
const FRESH_MS = 60_000;

/** The most rows that the API gives at once. */
const MOST_ROWS = 100_000;

/** All that the headline, the funnel and the MVPD table's last row show of the whole selection. */
const TOTALS = [
  ...["authn-attempts", "authn-pending", "authn-successful", "authn-failed", "authn-conversion"],
  ...["authz-attempts", "authz-successful", "authz-failed", "authz-rejected", "authz-conversion"],
  ...[
    "media-tokens",
    "unique-accounts",
    "unique-viewers",
    "authz-latency-avg",
    "authz-latency-p95",
    "count",
  ],
];

export class Selection {
  /** @type {Map<string, Promise<any>>} */
  #answers = new Map();
  #abort = new AbortController();
  #made = now();

  /**
   * @param {import("./api.js").Catalog} catalog
   * @param {import("./periods.js").Period} period
   * @param {import("./view.js").Filter[]} filters
   */
  constructor(catalog, period, filters) {
    this.catalog = catalog;
    this.period = period;
    this.filters = filters;
  }

  /**
   * The one of the two to go on with: `older` and its answers, if it is fresh and selects the same.
   * @param {Selection | undefined} older
   */
  after(older) {
    const key = (/** @type {Selection} */ { period, filters }) =>
      JSON.stringify([
        period.current,
        period.before,
        period.grain,
        period.widened,
        period.zone,
        filters,
      ]);
    if (older && key(older) === key(this) && now() - older.#made <= FRESH_MS) return older;
    older?.abandon();
    return this;
  }

  /**
   * Whether this viewer may see a metric: an MVPD does not see plays.
   * @param {string} metric
   */
  offers = (metric) =>
    Object.hasOwn(METRICS, metric) && this.catalog.metrics.some(({ name }) => name === metric);

  /** The metric by which rows are ranked. */
  get lead() {
    return this.offers("media-tokens") ? "media-tokens" : "authz-successful";
  }

  /**
   * @param {Query} query
   * @returns {Promise<Row[]>}
   */
  async rows(query) {
    return (await this.get(this.#address(query))).report;
  }

  async totals() {
    return (await this.rows({ metrics: TOTALS.filter(this.offers) }))[0];
  }

  /** @param {string} address */
  get(address) {
    const answer = this.#answers.get(address) ?? get(address, this.#abort.signal);
    this.#answers.set(address, answer);
    answer.catch(() => this.#answers.delete(address));
    return answer;
  }

  /**
   * Saves the report as the server writes it, with every page.
   * @param {Query} query
   */
  async download(query) {
    const pages = [];
    /** @type {string | undefined} */
    let address = `${this.#address(query)}&format=csv`;
    while (address) {
      const response = await request(address, { headers: { Accept: "text/csv" } });
      const text = await response.text();
      pages.push(pages.length === 0 ? text : text.slice(text.indexOf("\n") + 1));
      address = /<\/([^>]*)>;\s*rel="?next/.exec(response.headers.get("Link") ?? "")?.[1];
    }
    save(pages, this.fileName(query.by?.replace("/", "-") ?? "totals"));
  }

  /** @param {string} subject */
  fileName(subject) {
    const { from, to } = this.period.current;
    return `esm-${subject}-${isoDate(from)}-${isoDate(to - 1)}.csv`;
  }

  /**
   * The query string that names these events, in any route that selects as reports do.
   * @param {Record<string, string>} parameters
   * @param {import("./view.js").Filter[]} [within] Narrower filters.
   */
  parameters(parameters, within = []) {
    const { start, end } = this.period.current;
    return new URLSearchParams([
      ...Object.entries({ start, end, tz: this.period.zone, ...parameters }),
      ...filterPairs(replacing(this.filters, within)),
    ]);
  }

  /** Stops the server's work on reports that nobody will see. */
  abandon() {
    this.#abort.abort();
  }

  /** @param {Query} query */
  #address({ by = "", metrics, sort, limit = MOST_ROWS, within, during = this.period.current }) {
    const { start, end } = during;
    const query = this.parameters(
      { start, end, metrics: metrics.join(), limit: `${limit}` },
      within,
    );
    if (sort) query.set("sort", sort);
    return `esm/v3/${by}?${query}`;
  }
}
