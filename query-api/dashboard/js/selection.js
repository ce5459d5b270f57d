// The events that a view selects, by period and filters, and the reports on them.
//
// Each report is fetched once, however many panels show it and however often they are redrawn.

import { get, request, save } from "./api.js";
import { isoDate } from "./calendar.js";
import { filterPairs } from "./view.js";

/** @typedef {import("./api.js").Row} Row */
/**
 * @typedef {object} Query
 * @property {string} [by] A dimension or a grain.
 * @property {string[]} metrics
 * @property {string} [sort]
 * @property {number} [limit]
 * @property {import("./periods.js").TimeRange} [during] By default, the selected period.
 */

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
   * Whether this viewer may see a metric: an MVPD does not see plays.
   * @param {string} metric
   */
  offers = (metric) => this.catalog.metrics.some(({ name }) => name === metric);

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
   * Saves the report as the server writes it, with all its rows.
   * @param {Query} query
   */
  async download(query) {
    const response = await request(`${this.#address({ ...query, limit: MOST_ROWS })}&format=csv`);
    if (/rel="?next/.test(response.headers.get("Link") ?? "")) {
      throw new Error("This table has over 100,000 rows. Filter it, or page through the API.");
    }
    const { from, to } = this.period.current;
    await save(response, `esm-${query.by ?? "totals"}-${isoDate(from)}-${isoDate(to - 1)}.csv`);
  }

  /** Stops the server's work on reports that nobody will see. */
  abandon() {
    this.#abort.abort();
  }

  /** @param {Query} query */
  #address({ by = "", metrics, sort, limit = MOST_ROWS, during = this.period.current }) {
    const { start, end } = during;
    const query = new URLSearchParams({ start, end, metrics: metrics.join(), limit: `${limit}` });
    if (sort) query.set("sort", sort);
    for (const [key, value] of filterPairs(this.filters)) query.append(key, value);
    return `esm/v3/${by}?${query}`;
  }
}
