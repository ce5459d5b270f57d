// The headline numbers with their change from the period before, and the chart that they choose.

import { bucketOf, isoDate, step } from "./calendar.js";
import { Chart } from "./chart.js";
import { el, fill, icon, spoken } from "./dom.js";
import * as format from "./format.js";
import { incidentsOf } from "./incidents.js";
import { Panel, downloadButton } from "./panel.js";
import { switchTo } from "./periods.js";
import { isRate, meaningOf, metricLabel, valueOf, write } from "./terms.js";
import { GRAINS, go, link } from "./view.js";

/** @typedef {import("./selection.js").Selection} Selection */
/** @typedef {import("./calendar.js").Grain} Grain */

const AFTER_THE_LEAD = [
  "unique-accounts",
  "authn-successful",
  "authn-conversion",
  "authz-conversion",
];

export class Trend {
  #headline = new Panel("headline", "Headline numbers");
  #grains = el("nav", { class: "segments", "aria-label": "Chart by" });
  #meaning = el("p", { class: "meaning" });
  #legend = el("p", { class: "legend" });
  #chart = new Chart();
  /** @type {(() => Promise<void>) | undefined} */
  #download;
  #panel = new Panel(
    "trend",
    "",
    this.#grains,
    downloadButton("the chart", () => this.#download?.()),
  );
  #isLive;

  /** @param {boolean} isLive The live chart has one grain, and no day to look closer at. */
  constructor(isLive) {
    this.#isLive = isLive;
    this.#headline.header.className = "spoken";
    this.#panel.header.append(this.#meaning);
    this.#grains.hidden = isLive;
    this.element = el("div", { class: "hero" }, this.#headline.element, this.#panel.element);
  }

  /**
   * @param {Selection} selection
   * @param {import("./view.js").View} view
   */
  show(selection, view) {
    const { grain } = selection.period;
    const metrics = [selection.lead, ...AFTER_THE_LEAD];
    const metric = metrics.find((name) => name === view.metric) ?? metrics[0];
    this.#panel.title.textContent = `${metricLabel(metric)} by ${grain}`;
    this.#meaning.textContent = meaningOf(metric);
    this.#download = () => selection.download({ by: grain, metrics });
    const choices = GRAINS.map((by) => {
      const attributes = { "aria-current": by === grain && "true", "data-key": by };
      return link(switchTo(by, view, selection.period.current), attributes, by);
    });
    fill(this.#grains, ...choices);
    return Promise.all([
      this.#showHeadline(selection, metrics, metric),
      this.#showChart(selection, metric, grain),
    ]);
  }

  /**
   * @param {Selection} selection
   * @param {string[]} metrics
   * @param {string} chosen
   */
  #showHeadline(selection, metrics, chosen) {
    const during = selection.period.beforeSoFar;
    const ask = () =>
      Promise.all([selection.totals(), during && selection.rows({ metrics, during })]);
    return this.#headline.load(ask, ([totals, before]) => {
      const tiles = metrics.map((metric) => {
        const value = valueOf(totals, metric);
        const attributes = {
          class: "tile",
          title: meaningOf(metric),
          "aria-current": metric === chosen && "true",
          "data-key": metric,
        };
        return link(
          { metric: metric === metrics[0] ? "" : metric },
          attributes,
          el("span", { class: "tile-label" }, metricLabel(metric)),
          el("strong", {}, write(metric, value)),
          change(metric, value, valueOf(before?.[0], metric)),
        );
      });
      fill(this.#headline.body, el("div", { class: "tiles" }, ...tiles));
    });
  }

  /**
   * @param {Selection} selection
   * @param {string} metric
   * @param {Grain} grain
   */
  #showChart(selection, metric, grain) {
    const { current, before, now } = selection.period;
    /** @type {(during: import("./periods.js").TimeRange) => Promise<import("./chart.js").Line>} */
    const lineOf = async (during) => {
      const rows = await selection.rows({ by: grain, metrics: [metric], during });
      const known = new Map(rows.map((row) => [bucketOf(row), valueOf(row, metric)]));
      const isToCome = (/** @type {number} */ time) =>
        !this.#isLive && during.from <= now && time > now;
      const times = during.buckets(grain).filter((time) => !isToCome(time));
      return { times, values: times.map((time) => known.get(time) ?? (isRate(metric) ? null : 0)) };
    };
    // The incidents' own panel reports their failure; the chart is worth drawing without them.
    const ask = () =>
      Promise.all([
        lineOf(current),
        before && lineOf(before),
        incidentsOf(selection).catch(() => []),
      ]);
    return this.#panel.load(ask, ([line, earlier, incidents]) => {
      const end = line.times[line.times.length - 1];
      const unfinished = end <= now && now < step(end, grain, 1);
      const open = grain === "day" || grain === "month" ? zoomTo(grain) : undefined;
      if (!this.#panel.body.contains(this.#chart.element)) {
        fill(this.#panel.body, this.#chart.element, this.#legend);
      }
      this.#chart.draw({ metric, grain, line, before: earlier, unfinished, incidents, open });
      fill(
        this.#legend,
        el("span", { class: "current" }, this.#isLive ? "Last hour" : format.days(current)),
        before &&
          el("span", { class: "before" }, this.#isLive ? "The hour before" : format.days(before)),
        incidents.length > 0 && el("span", { class: "alarm" }, "Incident"),
      );
    });
  }
}

/** @param {Grain} grain */
const zoomTo = (grain) => (/** @type {number} */ bucket) =>
  go({ period: "custom", from: isoDate(bucket), to: isoDate(step(bucket, grain, 1) - 1), by: "" });

/**
 * Counts change by a percentage, and rates by percentage points.
 * @param {string} metric
 * @param {number | null} value
 * @param {number | null} before
 */
function change(metric, value, before) {
  if (value === null || before === null || (before === 0 && !isRate(metric))) {
    return el("span", { class: "change" }, "Nothing to compare");
  }
  const difference = isRate(metric) ? value - before : value / before - 1;
  const size = format.percent(Math.abs(difference));
  const direction = difference > 0 ? "up" : "down";
  const text = isRate(metric) ? size.replace("%", " pt") : size;
  return el(
    "span",
    { class: "change" },
    size === format.percent(0)
      ? el("b", {}, "Level")
      : el("b", { class: direction }, icon(direction), spoken(`${direction} `), text),
    ` from ${write(metric, before)}`,
  );
}
