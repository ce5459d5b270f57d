// How a figure differs from an earlier one. The difference is taken between the two as they are
// written, so that a reader who checks it finds it right.

import { el, icon, spoken } from "./dom.js";
import * as format from "./format.js";
import { METRICS, write } from "./terms.js";

/**
 * Rates change by percentage points, and everything else by a percentage.
 * @param {string} metric
 * @param {number | null} value
 * @param {number | null} before
 * @param {boolean} [lessIsBetter]
 */
export function change(
  metric,
  value,
  before,
  lessIsBetter = METRICS[metric].lessIsBetter ?? false,
) {
  if (value === null || before === null)
    return el("span", { class: "change" }, "Nothing to compare");
  const [now, then] = [asWritten(metric, value), asWritten(metric, before)];
  const from = ` from ${write(metric, before)}`;
  if (now === then) return el("span", { class: "change" }, el("b", {}, "Unchanged"));
  const direction = now > then ? "up" : "down";
  const kind = now < then === lessIsBetter ? "better" : "worse";
  return el(
    "span",
    { class: "change" },
    el("b", { class: kind }, icon(direction), spoken(`${direction} `), size(metric, now, then)),
    from,
  );
}

/**
 * @param {string} metric
 * @param {number} now
 * @param {number} then
 */
function size(metric, now, then) {
  if (METRICS[metric].unit === "rate") return `${Math.abs(now - then).toFixed(1)} pt`;
  if (then === 0) return write(metric, now);
  const share = Math.abs(now / then - 1);
  return share < 0.0005 ? "<0.1%" : format.percent(share);
}

/**
 * The number that a reader sees: a count, percentage points or milliseconds.
 * @param {string} metric
 * @param {number} value
 */
export function asWritten(metric, value) {
  const text = write(metric, value);
  return parseFloat(text.replaceAll(",", "")) * (text.endsWith(" s") ? 1000 : 1);
}
