// The tab about who watches: new, returning and lapsed accounts, and how long the new ones stay.

import { now, save } from "./api.js";
import { DAY, parseTime } from "./calendar.js";
import { change } from "./change.js";
import { Chart } from "./chart.js";
import { el, fill } from "./dom.js";
import { filterChips } from "./filters.js";
import * as format from "./format.js";
import { isUnfinished } from "./lines.js";
import { Panel, downloadButton, nothing } from "./panel.js";
import { periodOf } from "./periods.js";
import { RangePicker, grainLinks } from "./range.js";
import { retentionTable } from "./retention.js";
import { Selection } from "./selection.js";

/** @typedef {"day" | "week" | "month"} Grain */
/**
 * @typedef {object} Bucket
 * @property {string} period Its first day.
 * @property {number} active
 * @property {number} new
 * @property {number} returning
 * @property {number} lapsed
 * @property {number[]} [retained]
 */
/** @typedef {{by: Grain, data_start: string | null, periods: Bucket[]}} Answer */

const GRAINS = /** @type {const} */ (["day", "week", "month"]);
const KINDS = /** @type {const} */ (["active", "new", "returning", "lapsed"]);
const LABELS = { active: "Active", new: "New", returning: "Returning", lapsed: "Lapsed" };
const METRIC = "unique-accounts";

export class Audience {
  #chips = el("div", { class: "chips" });
  #range = new RangePicker();
  #grains = el("nav", { class: "segments", "aria-label": "Count by" });
  #latest = new Panel("latest", "");
  #accounts = new Panel(
    "accounts",
    "",
    this.#grains,
    downloadButton("the accounts", () => this.#saveAccounts()),
  );
  #retention = new Panel(
    "retention",
    "",
    downloadButton("retention", () => this.#saveRetention()),
  );
  #meaning = el("p", { class: "meaning" });
  #chart = new Chart();
  #legend = el(
    "p",
    { class: "legend" },
    ...KINDS.map((kind, n) => el("span", { class: `current hue-${n}` }, LABELS[kind])),
  );
  #start = el("p", { id: "data-start", class: "meaning" });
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
    this.#accounts.element.classList.add("charted");
    this.#accounts.header.append(this.#meaning);
    this.#retention.header.append(
      el(
        "p",
        { class: "meaning" },
        "Of the accounts first seen in each row, the share that was active again later.",
      ),
    );
    this.element = el(
      "div",
      { class: "stack" },
      el("h1", { class: "spoken" }, "Audience"),
      el("div", { class: "toolbar" }, this.#chips, this.#range.element),
      this.#range.note,
      el("div", { class: "hero" }, this.#latest.element, this.#accounts.element),
      this.#retention.element,
    );
  }

  /** @param {import("./view.js").View} view */
  show(view) {
    const by =
      GRAINS.find((grain) => grain === view.by) ?? (view.period === "12mo" ? "month" : "week");
    const period = periodOf({ ...view, by }, view.tz || this.#catalog.zone, now(), this.#span);
    const selection = new Selection(this.#catalog, period, view.filters).after(this.#selection);
    this.#selection = selection;
    const { grain } = period;
    fill(this.#chips, ...filterChips(selection));
    fill(this.#grains, ...grainLinks(view, period, GRAINS));
    this.#range.show(view, period);
    this.#latest.title.textContent ||= "Accounts";
    this.#accounts.title.textContent = `Accounts by ${grain}`;
    this.#meaning.textContent = `New: never seen before. Returning: seen at any earlier time. Lapsed: active the ${grain} before, and not in this one.`;
    this.#retention.title.textContent = `Retention by first ${cohortGrain(grain)}`;
    const ask = () => count(selection, grain);
    this.#latest.load(ask, (answer) => this.#drawLatest(answer, period));
    this.#accounts.load(ask, (answer) => this.#drawChart(answer, period));
    this.#retention.load(
      () => count(selection, cohortGrain(grain)),
      (answer) => fill(this.#retention.body, retentionTable(answer, period.now)),
    );
  }

  close() {
    this.#selection?.abandon();
  }

  /**
   * The last bucket that is over, since an unfinished one makes nearly everybody lapsed.
   * @param {Answer} answer
   * @param {import("./periods.js").Period} period
   */
  #drawLatest({ by, periods }, period) {
    const over = periods.filter((bucket) => !isUnfinished(period, parseTime(bucket.period)));
    const [bucket, before] = [over.at(-1) ?? periods[0], over.at(-2)];
    if (!bucket) return fill(this.#latest.body, nothing("This period has not begun."));
    const name = format.bucket[by](parseTime(bucket.period));
    this.#latest.title.textContent = over.length > 0 ? name : `${name}, so far`;
    const tiles = KINDS.map((kind) => {
      const value = kind === "lapsed" && over.length === 0 ? null : bucket[kind];
      return el(
        "div",
        { class: "tile" },
        el("span", { class: "tile-label" }, LABELS[kind]),
        el("strong", {}, value === null ? format.NO_VALUE : format.count(value)),
        change(METRIC, value, before?.[kind] ?? null, kind === "lapsed"),
      );
    });
    fill(this.#latest.body, el("div", { class: "tiles" }, ...tiles));
  }

  /**
   * @param {Answer} answer
   * @param {import("./periods.js").Period} period
   */
  #drawChart({ by, periods, data_start }, period) {
    if (!data_start || periods.length === 0) {
      return fill(this.#accounts.body, nothing("No accounts in this view."));
    }
    const times = periods.map((bucket) => parseTime(bucket.period));
    const lines = KINDS.map((kind) => ({
      name: LABELS[kind],
      times,
      values: periods.map((bucket, n) =>
        kind === "lapsed" && isUnfinished(period, times[n]) ? null : bucket[kind],
      ),
    }));
    if (!this.#accounts.body.contains(this.#chart.element)) {
      fill(this.#accounts.body, this.#chart.element, this.#legend, this.#start);
    }
    this.#chart.draw({
      title: `Accounts by ${by}`,
      metric: METRIC,
      grain: by,
      times,
      lines,
      before: null,
      unfinished: isUnfinished(period, times[times.length - 1]),
      incidents: [],
    });
    const start = parseTime(data_start);
    const isNear = times[0] - start < 90 * DAY;
    this.#start.textContent =
      `The data starts ${by === "day" ? "on" : `in the ${by} of`} ${format.date(start)}.` +
      (isNear ? " Near its start everybody counts as new, long-time viewers too." : "");
  }

  async #saveAccounts() {
    const selection = this.#selection;
    if (!selection) return;
    const { by, periods } = await count(selection, selection.period.grain);
    const rows = periods.map((bucket) => [bucket.period, ...KINDS.map((kind) => bucket[kind])]);
    save(csv([[by, ...KINDS], ...rows]), selection.fileName("accounts"));
  }

  async #saveRetention() {
    const selection = this.#selection;
    if (!selection) return;
    const { by, periods } = await count(selection, cohortGrain(selection.period.grain));
    const rows = periods.flatMap(({ period, retained = [] }) =>
      retained.map((active, later) => [period, later, active]),
    );
    save(
      csv([[`first-${by}`, `${by}s-later`, "active"], ...rows]),
      selection.fileName("retention"),
    );
  }
}

/**
 * @param {Selection} selection
 * @param {string} by
 * @returns {Promise<Answer>}
 */
const count = (selection, by) => selection.get(`v1/audience?${selection.parameters({ by })}`);

/**
 * There is no retention by day.
 * @param {string} grain
 */
const cohortGrain = (grain) => (grain === "month" ? "month" : "week");

/**
 * Dates and numbers need no quoting.
 * @param {(string | number)[][]} rows
 */
const csv = (rows) => rows.map((cells) => `${cells.join()}\n`);
