// The chart of a selection under its headline numbers, and the choice of its metric, split and grain.

import { isoMinute, step } from "./calendar.js";
import { Chart, HUES } from "./chart.js";
import { el, fill } from "./dom.js";
import { dimensionOptions } from "./filters.js";
import * as format from "./format.js";
import { Headline, headlineMetrics } from "./headline.js";
import { incidentsOf } from "./incidents.js";
import { isUnfinished, lineOf, splitLines, timesOf } from "./lines.js";
import { Panel, downloadButton } from "./panel.js";
import { between } from "./periods.js";
import { grainLinks } from "./range.js";
import {
  METRICS,
  METRIC_GROUPS,
  dimensionLabel,
  metricLabel,
  metricNoun,
  valueLabel,
} from "./terms.js";
import { go, link, only, whyLink, withFilter } from "./view.js";

/** @typedef {import("./selection.js").Selection} Selection */

export class Trend {
  #headline = new Headline();
  /** @type {HTMLSelectElement} */
  #metric = el("select", {
    "aria-label": "Metric",
    onchange: () => go({ metric: this.#metric.value }),
  });
  /** @type {HTMLSelectElement} */
  #split = el("select", {
    "aria-label": "Split by",
    onchange: () => go({ split: this.#split.value }),
  });
  #grains = el("nav", { class: "segments", "aria-label": "Chart by" });
  #meaning = el("p", { class: "meaning" });
  #legend = el("p", { class: "legend" });
  #chart = new Chart();
  /** @type {(() => Promise<void>) | undefined} */
  #download;
  #panel = new Panel(
    "trend",
    "",
    this.#metric,
    this.#split,
    this.#grains,
    downloadButton("the chart", () => this.#download?.()),
  );
  #isLive;

  /**
   * @param {import("./api.js").Catalog} catalog
   * @param {boolean} isLive The live chart has one grain.
   */
  constructor(catalog, isLive) {
    this.#isLive = isLive;
    const groups = Object.entries(METRIC_GROUPS).map(([label, metrics]) => {
      const offered = Object.keys(metrics).filter((metric) =>
        catalog.metrics.some(({ name }) => name === metric),
      );
      return el(
        "optgroup",
        { label },
        ...offered.map((value) => el("option", { value }, metricLabel(value))),
      );
    });
    fill(this.#metric, ...groups);
    fill(
      this.#split,
      el("option", { value: "" }, "No split"),
      el("optgroup", { label: "A line for each" }, ...dimensionOptions(catalog)),
    );
    this.#panel.element.classList.add("charted");
    this.#panel.header.append(this.#meaning);
    this.#grains.hidden = isLive;
    this.element = el("div", { class: "hero" }, this.#headline.element, this.#panel.element);
  }

  /**
   * @param {Selection} selection
   * @param {import("./view.js").View} view
   */
  show(selection, view) {
    const { period, catalog } = selection;
    const metric = selection.offers(view.metric) ? view.metric : selection.lead;
    const split = catalog.dimensions.some(({ name }) => name === view.split) ? view.split : "";
    this.#metric.value = metric;
    this.#split.value = split;
    this.#panel.title.textContent = `${metricLabel(metric)} by ${period.grain}`;
    this.#meaning.textContent = METRICS[metric].meaning;
    const query = split
      ? { by: `${period.grain}/${split}`, metrics: [metric] }
      : { by: period.grain, metrics: headlineMetrics(selection, metric) };
    this.#download = () => selection.download(query);
    fill(this.#grains, ...grainLinks(view, period));
    return Promise.all([
      this.#headline.show(selection, metric),
      this.#showChart(selection, metric, split),
    ]);
  }

  /**
   * @param {Selection} selection
   * @param {string} metric
   * @param {string} split
   */
  #showChart(selection, metric, split) {
    const { period } = selection;
    const { grain } = period;
    // The incidents' own panel reports their failure; the chart is worth drawing without them.
    const ask = () =>
      Promise.all([
        split ? this.#several(selection, metric, split) : this.#single(selection, metric),
        incidentsOf(selection).catch(() => []),
      ]);
    return this.#panel.load(ask, ([{ lines, before, legend }, incidents]) => {
      const times = timesOf(period, period.current);
      if (!this.#panel.body.contains(this.#chart.element)) {
        fill(this.#panel.body, this.#chart.element, this.#legend);
      }
      /** @type {(bucket: number) => void} */
      const zoom = (bucket) => go({ ...between(bucket, step(bucket, grain, 1)), by: "" });
      this.#chart.draw({
        title: this.#panel.title.textContent,
        metric,
        grain,
        times,
        lines,
        before,
        unfinished: isUnfinished(period, times[times.length - 1]),
        incidents,
        open: grain === "minute" ? undefined : zoom,
        why: (bucket) =>
          whyLink({ why: metric, at: isoMinute(bucket) }, format.bucket[grain](bucket)),
      });
      fill(
        this.#legend,
        ...legend,
        incidents.length > 0 && el("span", { class: "alarm" }, "Incident"),
      );
    });
  }

  /**
   * One line, with the period before behind it.
   * @param {Selection} selection
   * @param {string} metric
   */
  async #single(selection, metric) {
    const { current, before } = selection.period;
    const [line, earlier] = await Promise.all([
      lineOf(selection, metric, current),
      before && lineOf(selection, metric, before),
    ]);
    const legend = [
      el("span", { class: "current" }, this.#isLive ? "Last hour" : format.range(current)),
      before &&
        el("span", { class: "before" }, this.#isLive ? "The hour before" : format.range(before)),
    ];
    return { lines: [line], before: earlier, legend };
  }

  /**
   * A line for each of the largest values, whose names filter the page.
   * @param {Selection} selection
   * @param {string} metric
   * @param {string} split
   */
  async #several(selection, metric, split) {
    const { lines, isCut } = await splitLines(selection, metric, split, HUES);
    const label = (/** @type {string} */ value) => valueLabel(selection.catalog, split, value);
    const names = lines.map(({ name }, n) =>
      link(
        withFilter(only({ [split]: name })[0]),
        {
          class: `current hue-${n}`,
          title: `Filter on ${dimensionLabel(split)} ${label(name)}`,
          "data-key": name,
        },
        label(name),
      ),
    );
    const size = metricNoun(METRICS[metric].over ?? metric);
    const legend = [
      ...names,
      isCut && el("span", {}, `The top ${HUES} by ${size}`),
      lines.length === 0 && el("span", {}, "None in this view."),
    ];
    return {
      lines: lines.map((line) => ({ ...line, name: label(line.name) })),
      before: null,
      legend,
    };
  }
}
