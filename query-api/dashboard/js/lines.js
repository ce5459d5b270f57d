// Turns reports into the lines of a chart, with a value for every bucket up to now.

import { bucketOf, step } from "./calendar.js";
import { METRICS, valueOf } from "./terms.js";

/** @typedef {import("./selection.js").Selection} Selection */
/** @typedef {import("./periods.js").TimeRange} TimeRange */
/** @typedef {{name?: string, times: number[], values: (number | null)[]}} Line */

/**
 * The buckets of a range, without those that are still to come.
 * @param {import("./periods.js").Period} period
 * @param {TimeRange} during
 */
export function timesOf({ grain, now }, during) {
  const times = during.buckets(grain);
  // Searched from the end, since the clock shows an hour twice in autumn.
  const present = times.findLastIndex((time) => time <= now && now < step(time, grain, 1));
  return present < 0 ? times : times.slice(0, present + 1);
}

/**
 * Whether a bucket is still filling.
 * @param {import("./periods.js").Period} period
 * @param {number} bucket
 */
export const isUnfinished = ({ grain, now }, bucket) =>
  bucket <= now && now < step(bucket, grain, 1);

/**
 * @param {Selection} selection
 * @param {string} metric
 * @param {TimeRange} during
 * @param {import("./view.js").Filter[]} [within]
 */
export async function lineOf(selection, metric, during, within) {
  const { period } = selection;
  const rows = await selection.rows({ by: period.grain, metrics: [metric], during, within });
  return line(rows, metric, timesOf(period, during));
}

/**
 * A line for each of a dimension's largest values, and whether there are more values than that.
 * @param {Selection} selection
 * @param {string} metric
 * @param {string} dimension
 * @param {number} most
 */
export async function splitLines(selection, metric, dimension, most) {
  const { period } = selection;
  const size = METRICS[metric].over ?? metric;
  const metrics = [...new Set([size, metric])];
  const ranked = await selection.rows({
    by: dimension,
    metrics,
    sort: `-${size}`,
    limit: most + 1,
  });
  const found = ranked.filter((row) => metrics.some((each) => valueOf(row, each)));
  const values = found.slice(0, most).map((row) => row[dimension]);
  if (values.length === 0) return { lines: [], isCut: false };
  const rows = await selection.rows({
    by: `${period.grain}/${dimension}`,
    metrics: [metric],
    within: [{ dimension, negated: false, values }],
  });
  const times = timesOf(period, period.current);
  const lines = values.map((name) => ({
    name,
    ...line(
      rows.filter((row) => row[dimension] === name),
      metric,
      times,
    ),
  }));
  return { lines, isCut: found.length > most };
}

/**
 * A bucket without events has a count of 0, and no rate or latency.
 * @param {import("./api.js").Row[]} rows
 * @param {string} metric
 * @param {number[]} times
 * @returns {Line}
 */
function line(rows, metric, times) {
  const known = new Map(rows.map((row) => [bucketOf(row), valueOf(row, metric)]));
  return {
    times,
    values: times.map((time) => known.get(time) ?? (METRICS[metric].unit ? null : 0)),
  };
}
