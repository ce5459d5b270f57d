// Turns the period that a view names into the time range to ask for, and the one before it.

import * as calendar from "./calendar.js";
import {
  DAY,
  MINUTE,
  WEEK,
  floor,
  isoSecond,
  parseEnd,
  parseTime,
  step,
  toWall,
} from "./calendar.js";

/** @typedef {import("./calendar.js").Grain} Grain */
/**
 * @typedef {object} TimeRange
 * @property {string} start As the API takes it.
 * @property {string} end As the API takes it: inclusive.
 * @property {number} from Wall time.
 * @property {number} to Wall time, exclusive.
 * @property {(grain: Grain) => number[]} buckets
 */
/**
 * @typedef {object} Period
 * @property {TimeRange} current
 * @property {TimeRange | null} before Absent unless the events reach back to its first day.
 * @property {TimeRange | null} beforeSoFar As much of `before` as has passed of `current`.
 * @property {Grain} grain
 * @property {boolean} widened Whether whole buckets take in more than the view names.
 * @property {string} zone
 * @property {number} now Wall time.
 */

/** Days or months, counted back from the present one, which is 0. */
/** @type {Record<string, {label: string, unit: "day" | "month", first: number, count: number}>} */
export const PRESETS = {
  today: { label: "Today", unit: "day", first: 0, count: 1 },
  yesterday: { label: "Yesterday", unit: "day", first: -1, count: 1 },
  "7d": { label: "Last 7 days", unit: "day", first: -6, count: 7 },
  "30d": { label: "Last 30 days", unit: "day", first: -29, count: 30 },
  "90d": { label: "Last 90 days", unit: "day", first: -89, count: 90 },
  month: { label: "This month", unit: "month", first: 0, count: 1 },
  "last-month": { label: "Last month", unit: "month", first: -1, count: 1 },
  "12mo": { label: "Last 12 months", unit: "month", first: -11, count: 12 },
};

/** The most days that a chart draws at each grain. */
const MOST_DAYS = { minute: 2, hour: 62, day: 1830, week: Infinity, month: Infinity };

/**
 * @param {import("./view.js").View} view
 * @param {string} zone
 * @param {number} instant The present.
 * @param {import("./api.js").Span} span
 * @returns {Period}
 */
export function periodOf(view, zone, instant, span) {
  const now = toWall(instant, zone);
  const first = span.first ? toWall(Date.parse(span.first), zone) : now;
  const named = namedBy(view, now, first);
  const grain = grainOf(view, named[0], named[1]);
  // Reports cover whole buckets, and the rest of the page must agree with its chart.
  const [from, to] = [floor(named[0], grain), step(named[1] - 1, grain, 1)];
  const [earlier, until] = comparedWith(from, to, grain, view.compare);
  const passed = now < to ? step(now, "minute", 1) - from : Infinity;
  const comparable = floor(first, "day") <= earlier && passed > 0;
  const shown = from <= now ? Math.min(to, step(now, "day", 1)) : to;
  return {
    current: timeRange(from, shown, zone),
    before: comparable ? timeRange(earlier, until, zone) : null,
    beforeSoFar: comparable ? timeRange(earlier, Math.min(until, earlier + passed), zone) : null,
    grain,
    widened: view.period !== "all" && (from < named[0] || (named[1] < to && named[1] <= now)),
    zone,
    now,
  };
}

/**
 * The range just before, or the latest earlier one that starts on the same weekday.
 * @param {number} from
 * @param {number} to
 * @param {Grain} grain
 * @param {import("./view.js").View["compare"]} compare
 */
function comparedWith(from, to, grain, compare) {
  if (grain === "week" || (compare === "weekdays" && grain !== "month")) {
    const shift = Math.ceil((to - from) / WEEK) * WEEK;
    return [from - shift, to - shift];
  }
  if (!isWholeMonths(from, to)) return [from - (to - from), from];
  return [step(from, "month", -calendar.buckets(from, to, "month", "UTC").length), from];
}

/**
 * The last 60 minutes. It is asked for in epoch milliseconds, which hold when the clocks change.
 * @param {string} zone
 * @param {number} instant The present.
 * @returns {Period}
 */
export function lastHour(zone, instant) {
  /** @type {(end: number) => TimeRange} */
  const hourTo = (end) => {
    const start = step(end, "minute", -59);
    const minutes = Array.from({ length: 60 }, (_, n) => toWall(start + n * MINUTE, zone));
    const [from, to] = [minutes[0], minutes[59] + MINUTE];
    return { start: String(start), end: String(end), from, to, buckets: () => minutes };
  };
  const before = hourTo(instant - 60 * MINUTE);
  return {
    current: hourTo(instant),
    before,
    beforeSoFar: before,
    grain: "minute",
    widened: false,
    zone,
    now: toWall(instant, zone),
  };
}

/**
 * The grain that the view asks for if it can be drawn, else one that suits the length.
 * @param {import("./view.js").View} view
 * @param {number} from
 * @param {number} to
 * @returns {Grain}
 */
function grainOf(view, from, to) {
  const days = (to - from) / DAY;
  if (view.by && days <= MOST_DAYS[view.by]) return view.by;
  if (days <= 0.5) return "minute";
  // Months widen the period, so they are not the default where that would add other days.
  const suitsMonths = view.period === "all" || isWholeMonths(from, to);
  return days <= 2 ? "hour" : days <= (suitsMonths ? 186 : MOST_DAYS.day) ? "day" : "month";
}

/** @type {(from: number, to: number) => boolean} */
const isWholeMonths = (from, to) => from === floor(from, "month") && to === floor(to, "month");

/**
 * The change of view that shows a grain, moving to another period where this one does not suit.
 * @param {Grain} by
 * @param {import("./view.js").View} view
 * @param {TimeRange} shown
 * @returns {Partial<import("./view.js").View>}
 */
export function switchTo(by, view, shown) {
  const preset = PRESETS[view.period];
  if (by === "month") {
    return preset?.unit === "day" && preset.count <= 31 ? { by, period: "12mo" } : { by };
  }
  if (by === "week") {
    return preset?.unit === "day" && preset.count <= 7 ? { by, period: "90d" } : { by };
  }
  if (shown.to - shown.from <= MOST_DAYS[by] * DAY) return { by };
  const days = { minute: 1, hour: 7, day: 90 }[by];
  return { by, ...between(shown.to - days * DAY, shown.to) };
}

/**
 * The change of view that shows a range of wall time.
 * @param {number} from
 * @param {number} to Exclusive.
 */
export function between(from, to) {
  const write = from % DAY === 0 && to % DAY === 0 ? calendar.isoDate : calendar.isoMinute;
  return { period: "custom", from: write(from), to: write(to - 1) };
}

/**
 * @param {import("./view.js").View} view
 * @param {number} now
 * @param {number} first
 */
function namedBy(view, now, first) {
  if (view.period === "custom") return [parseTime(view.from), parseEnd(view.to)];
  if (view.period === "all") return [floor(Math.min(first, now), "day"), step(now, "day", 1)];
  const preset = PRESETS[view.period];
  return [preset.first, preset.first + preset.count].map((n) => step(now, preset.unit, n));
}

/**
 * @param {number} from
 * @param {number} to
 * @param {string} zone
 * @returns {TimeRange}
 */
function timeRange(from, to, zone) {
  const [start, end] = [isoSecond(from), isoSecond(to - 1)];
  return { start, end, from, to, buckets: (grain) => calendar.buckets(from, to, grain, zone) };
}
