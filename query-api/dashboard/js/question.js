// Turns the "Why?" that a view names into a request to `/v1/explain`, and fetches the answer.

import { now } from "./api.js";
import { MINUTE, floor, isoSecond, parseTime, step } from "./calendar.js";
import { figuresOf } from "./headline.js";
import { incidentsOf } from "./incidents.js";
import { METRICS, metricLabel } from "./terms.js";

/** @typedef {import("./selection.js").Selection} Selection */
/** @typedef {{from: number, to: number}} Stretch Wall time; `to` is exclusive. */
/**
 * @typedef {object} Cause
 * @property {Record<string, string>} where
 * @property {"rate" | "mix" | "volume"} kind
 * @property {number | null} value
 * @property {number | null} baseline
 * @property {number | null} share
 * @property {number | null} traffic
 * @property {number | null} baseline_traffic
 * @property {{reason: string, count: number, baseline: number}[]} reasons
 * @property {number | null} variant_of
 */
/**
 * @typedef {object} Explanation
 * @property {string} title
 * @property {string} asked The metric that was asked about.
 * @property {string} metric The one that is explained.
 * @property {number | null} value
 * @property {number | null} baseline
 * @property {number | null} scaled The baseline, had it been as long as the period.
 * @property {Stretch} during
 * @property {Stretch} against
 * @property {boolean} isWhole Whether `during` is all of the page's period.
 * @property {"causes" | "noise" | "even" | "nothing-to-compare"} verdict
 * @property {Cause[]} causes
 */

/**
 * @param {Selection} selection
 * @param {import("./view.js").View} view
 * @returns {Promise<Explanation>}
 */
export async function explain(selection, view) {
  const { title, asked, times, isWhole } = await questionOf(selection, view);
  const metric = METRICS[asked].nearest ?? asked;
  const [answer, figures] = await Promise.all([
    selection.get(`v1/explain?${selection.parameters({ metric, ...times })}`),
    isWhole && selection.period.beforeSoFar && figuresOf(selection, metric),
  ]);
  /** @type {(start: string, end: string) => Stretch} */
  const stretch = (start, end) => {
    const [from, last] = [start, end].map((time) => parseTime(time.slice(0, 16)));
    return { from, to: step(Math.max(from, Math.min(last, selection.period.now)), "minute", 1) };
  };
  return {
    ...answer,
    // The headline's own figures, which the API would scale by the seconds that the two differ.
    ...(figures && { value: figures.value, baseline: figures.before }),
    scaled: answer.baseline,
    title,
    asked,
    isWhole,
    during: stretch(answer.start, answer.end),
    against: stretch(answer.baseline_start, answer.baseline_end),
  };
}

/**
 * Up to a week, a point or an incident leaves the baseline to the API, which prefers the same time a week before.
 * @param {Selection} selection
 * @param {import("./view.js").View} view
 * @returns {Promise<{title: string, asked: string, times: Record<string, string>, isWhole: boolean}>}
 */
async function questionOf(selection, view) {
  const { grain, beforeSoFar } = selection.period;
  const offered = (/** @type {string} */ metric) =>
    selection.offers(metric) ? metric : selection.lead;
  if (view.why === "incident") {
    const incident = (await incidentsOf(selection)).find(({ id }) => id === view.incident);
    if (!incident) throw new Error("That incident is not in this view.");
    const { affected } = incident;
    const start = Date.parse(affected.start);
    const end = Math.max(start + MINUTE, affected.end ? Date.parse(affected.end) : now()) - 1;
    const times = { start: `${start}`, end: `${end}` };
    return { title: incident.subject, asked: offered(incident.metric), times, isWhole: false };
  }
  const asked = offered(view.why);
  const title = metricLabel(asked);
  if (view.at) {
    const from = floor(parseTime(view.at), grain);
    const times = { start: isoSecond(from), end: isoSecond(step(from, grain, 1) - 1) };
    const monthBefore = {
      "baseline-start": isoSecond(step(from, grain, -1)),
      "baseline-end": isoSecond(from - 1),
    };
    return {
      title,
      asked,
      times: { ...times, ...(grain === "month" && monthBefore) },
      isWhole: false,
    };
  }
  const times = beforeSoFar && {
    "baseline-start": beforeSoFar.start,
    "baseline-end": beforeSoFar.end,
  };
  return { title, asked, times: times ?? {}, isWhole: true };
}
