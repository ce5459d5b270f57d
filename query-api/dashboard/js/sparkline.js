// A chart too small for axes: a line from zero, the period before behind it, and a marked stretch.

import { step } from "./calendar.js";
import { drawing } from "./dom.js";
import { METRICS } from "./terms.js";

/** @typedef {import("./lines.js").Line} Line */

const SIDE = 100;

/**
 * @param {string} metric
 * @param {import("./calendar.js").Grain} grain
 * @param {Line} line
 * @param {Line | null} before
 * @param {import("./question.js").Stretch | null} marked
 */
export function sparkline(metric, grain, { times, values }, before, marked) {
  const earlier = before?.values.slice(0, times.length) ?? [];
  const top =
    Math.max(METRICS[metric].unit === "rate" ? 1 : 0, ...[...values, ...earlier].map(Number)) || 1;
  const x = (/** @type {number} */ n) => (SIDE * (n + 0.5)) / times.length;
  /** @type {(kind: string, levels: (number | null)[]) => SVGElement} */
  const path = (kind, levels) => {
    // Each point is a stroke of no length too, so that one without neighbours shows as a dot.
    const moves = levels.map((level, n) =>
      level === null
        ? ""
        : `${typeof levels[n - 1] === "number" ? "L" : "M"}${x(n)} ${SIDE * (1 - level / top)}h0`,
    );
    return drawing("path", { class: kind, d: moves.join("") });
  };
  const isMarked = (/** @type {number} */ time) =>
    marked && time < marked.to && step(time, grain, 1) > marked.from;
  const [first, last] = [times.findIndex(isMarked), times.findLastIndex(isMarked)];
  const band = {
    x: `${x(first - 0.5)}`,
    width: `${x(last - first + 0.5)}`,
    y: "-6",
    height: `${SIDE + 6}`,
  };
  return drawing(
    "svg",
    { viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: "none", "aria-hidden": "true" },
    ...(first < 0 ? [] : [drawing("rect", band)]),
    path("then", earlier),
    path("now", values),
  );
}
