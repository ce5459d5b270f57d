// A chart too small for a grid: a line from zero, the period before behind it, and a marked stretch.

import { step } from "./calendar.js";
import { drawing, el } from "./dom.js";
import * as format from "./format.js";
import { METRICS, metricLabel, write } from "./terms.js";

/** @typedef {import("./lines.js").Line} Line */

const SIDE = 100;

/**
 * @param {string} metric
 * @param {import("./calendar.js").Grain} grain
 * @param {Line} line
 * @param {Line | null} before
 * @param {import("./question.js").Stretch | null} marked
 */
export function sparkline(metric, grain, line, before, marked) {
  // A narrow slice often has no rate for most of the period, and those ends are left out.
  const isKnown = line.values.map((value, n) => (value ?? before?.values[n] ?? null) !== null);
  const [start, end] = [isKnown.indexOf(true), isKnown.lastIndexOf(true) + 1];
  if (start < 0) return [el("p", {}, "No such events in this view.")];
  const times = line.times.slice(start, end);
  const [values, earlier] = [line, before].map((each) => each?.values.slice(start, end) ?? []);
  const top = Math.max(
    METRICS[metric].unit === "rate" ? 1 : 0,
    ...[...values, ...earlier].map(Number),
  );
  const x = (/** @type {number} */ n) => (SIDE * (n + 0.5)) / times.length;
  /** @type {(kind: string, levels: (number | null)[]) => SVGElement[]} */
  const paths = (kind, levels) => {
    const has = (/** @type {number} */ n) => typeof levels[n] === "number";
    const at = (/** @type {number} */ n) =>
      `${x(n)} ${SIDE * (1 - Number(levels[n]) / (top || 1))}`;
    const places = [...levels.keys()].filter(has);
    const strokes = places.map((n) => (has(n - 1) ? "L" : "M") + at(n));
    const dots = places.filter((n) => !has(n - 1) && !has(n + 1)).map((n) => `M${at(n)}h0`);
    return [
      drawing("path", { class: kind, d: strokes.join("") }),
      drawing("path", { class: `${kind} dots`, d: dots.join("") }),
    ];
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
  /** @type {(left: string, right: string) => HTMLElement} */
  const caption = (left, right) => el("p", {}, el("span", {}, left), el("span", {}, right));
  return [
    caption(`${metricLabel(metric)} by ${grain}`, `0 – ${write(metric, top)}`),
    drawing(
      "svg",
      { viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: "none", "aria-hidden": "true" },
      ...(first < 0 ? [] : [drawing("rect", band)]),
      ...paths("then", earlier),
      ...paths("now", values),
    ),
    caption(format.bucket[grain](times[0]), format.bucket[grain](times[times.length - 1])),
  ];
}
