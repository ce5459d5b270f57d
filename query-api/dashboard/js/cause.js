// One cause of a change: its slice, a sentence, its leading reasons and a small chart.

import { asWritten } from "./change.js";
import { el, fill, icon } from "./dom.js";
import * as format from "./format.js";
import { lineOf } from "./lines.js";
import { sparkline } from "./sparkline.js";
import { METRICS, dimensionLabel, metricNoun, write } from "./terms.js";
import { link, only, replacing } from "./view.js";

/** @typedef {import("./selection.js").Selection} Selection */
/** @typedef {import("./question.js").Explanation} Explanation */
/** @typedef {import("./question.js").Cause} Cause */

const MOST_REASONS = 3;

/**
 * A link that filters the page on a cause, and charts the metric that it moved.
 * @param {Selection} selection
 * @param {Explanation} explanation
 * @param {Cause} cause
 * @param {import("./dom.js").Attributes} attributes
 * @param {import("./dom.js").Child[]} children
 */
export const causeLink = (selection, { asked }, { where }, attributes, ...children) =>
  link(
    { metric: asked, filters: replacing(selection.filters, only(where)) },
    attributes,
    ...children,
  );

/**
 * @param {Selection} selection
 * @param {Explanation} explanation
 * @param {Cause} cause
 */
export function causeCard(selection, explanation, cause) {
  const conditions = Object.entries(cause.where).map(([dimension, value]) =>
    el("span", {}, `${dimensionLabel(dimension)} `, el("b", {}, value)),
  );
  const reasons = cause.reasons
    .slice(0, MOST_REASONS)
    .map(
      ({ reason, count, baseline }) =>
        `${reason} (${format.count(count)}, was ${format.count(baseline)})`,
    );
  return causeLink(
    selection,
    explanation,
    cause,
    { class: "cause" },
    el("p", { class: "slice" }, ...conditions, icon("next")),
    el("p", { class: "sentence" }, `${movement(explanation.metric, cause)} ${weight(cause)}`),
    reasons.length > 0 && el("p", { class: "meaning" }, `Reasons: ${reasons.join(", ")}`),
    smallChart(selection, explanation, cause),
  );
}

/**
 * @param {string} metric
 * @param {Cause} cause
 */
function movement(metric, { kind, value, baseline, traffic, baseline_traffic }) {
  const { label, over = metric } = METRICS[metric];
  const [now, then] = [write(metric, value), write(metric, baseline)];
  const [part, earlierPart] = [traffic, baseline_traffic].map((share) =>
    format.percent(share ?? 0),
  );
  if (baseline === null)
    return `This is new: it has ${part} of ${metricNoun(over)}, with ${metricNoun(metric)} at ${now}.`;
  if (value === null)
    return `This is gone: it had ${earlierPart} of ${metricNoun(over)}, with ${metricNoun(metric)} at ${then}.`;
  if (kind === "mix") {
    return `The mix changed: this went from ${earlierPart} to ${part} of ${metricNoun(over)}, and its ${metricNoun(metric)} is ${now}.`;
  }
  const difference = asWritten(metric, value) - asWritten(metric, baseline);
  if (difference === 0) return `${label} stayed at ${now} here.`;
  return `${label} ${difference > 0 ? "rose" : "fell"} from ${then} to ${now} here.`;
}

/** @param {Cause} cause */
function weight({ share }) {
  if (share === null) return "";
  const percent = Math.round(100 * share);
  if (percent < 0) return "That went against the overall change.";
  if (percent > 105) return "That is more than the whole change: the rest moved the other way.";
  return percent >= 100 ? "That is all of the change." : `That is ${percent}% of the change.`;
}

/**
 * The slice over the page's period. Where the mix changed, it is the slice's traffic that shows it.
 * @param {Selection} selection
 * @param {Explanation} explanation
 * @param {Cause} cause
 */
function smallChart(selection, { metric, during, isWhole }, { kind, where }) {
  const drawn = (kind === "mix" && METRICS[metric].over) || metric;
  const { current, before, grain } = selection.period;
  const frame = el("div", { class: "spark", "aria-busy": "true" });
  Promise.all([
    lineOf(selection, drawn, current, only(where)),
    before && lineOf(selection, drawn, before, only(where)),
  ])
    .then(
      ([line, earlier]) =>
        fill(frame, ...sparkline(drawn, grain, line, earlier, isWhole ? null : during)),
      () => fill(frame, el("small", {}, "The chart did not load.")),
    )
    .finally(() => frame.removeAttribute("aria-busy"));
  return frame;
}
