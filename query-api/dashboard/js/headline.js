// The headline numbers, each with its change from the period before and a link that explains it.

import { change } from "./change.js";
import { el, fill } from "./dom.js";
import { Panel } from "./panel.js";
import { METRICS, metricLabel, valueOf, write } from "./terms.js";
import { link, whyLink } from "./view.js";

/** @typedef {import("./selection.js").Selection} Selection */

const AFTER_THE_LEAD = [
  "unique-accounts",
  "authn-successful",
  "authn-conversion",
  "authz-conversion",
];
const LAST = "authz-latency-avg";

/**
 * The last place goes to the charted metric, if it has none of its own.
 * @param {Selection} selection
 * @param {string} charted
 */
export function headlineMetrics(selection, charted) {
  const fixed = [selection.lead, ...AFTER_THE_LEAD];
  return [...fixed, fixed.includes(charted) ? LAST : charted];
}

/**
 * A metric in the period, and in as much of the period before as has passed of this one.
 * @param {Selection} selection
 * @param {string} metric
 */
export async function figuresOf(selection, metric) {
  const usual = headlineMetrics(selection, LAST);
  const metrics = usual.includes(metric) ? usual : [metric];
  const during = selection.period.beforeSoFar;
  const [totals, before] = await Promise.all([
    metrics === usual ? selection.totals() : selection.rows({ metrics }).then(([row]) => row),
    during && selection.rows({ metrics, during }),
  ]);
  return { metric, value: valueOf(totals, metric), before: valueOf(before?.[0], metric) };
}

export class Headline {
  #panel = new Panel("headline", "Headline numbers");
  element = this.#panel.element;

  constructor() {
    this.#panel.header.className = "spoken";
  }

  /**
   * @param {Selection} selection
   * @param {string} charted
   */
  show(selection, charted) {
    const metrics = headlineMetrics(selection, charted);
    const ask = () => Promise.all(metrics.map((metric) => figuresOf(selection, metric)));
    return this.#panel.load(ask, (figures) => {
      const tiles = figures.map(({ metric, value, before }) => {
        const attributes = {
          class: "tile",
          title: METRICS[metric].meaning,
          "aria-current": metric === charted && "true",
          "data-key": metric,
        };
        const tile = link(
          { metric: metric === metrics[0] ? "" : metric },
          attributes,
          el("span", { class: "tile-label" }, metricLabel(metric)),
          el("strong", {}, write(metric, value)),
          change(metric, value, before),
        );
        return el("div", {}, tile, whyLink({ why: metric }, metricLabel(metric)));
      });
      fill(this.#panel.body, el("div", { class: "tiles" }, ...tiles));
    });
  }
}
