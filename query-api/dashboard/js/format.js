// Numbers and times as the page writes them. Figures are never rounded to thousands, except on axes.

import { DAY, MINUTE } from "./calendar.js";

export const NO_VALUE = "–";

const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumFractionDigits: 2 });
const share = new Intl.NumberFormat("en-US", { style: "percent", minimumFractionDigits: 1 });

/** @param {number} value */
export const count = (value) => whole.format(value);

/** @param {number} value */
export const compact = (value) => short.format(value);

/** @param {number} fraction */
export const percent = (fraction) => share.format(fraction);

/** @param {number} ms */
export const latency = (ms) => (ms < 9_999.5 ? `${count(ms)} ms` : `${(ms / 1000).toFixed(1)} s`);

/** @param {number} ms */
export function duration(ms) {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 90) return `${seconds} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)} h`;
  return `${count(seconds / 86_400)} days`;
}

/** @param {Intl.DateTimeFormatOptions} options */
const wallClock = (options) =>
  new Intl.DateTimeFormat("en-US", { ...options, timeZone: "UTC", hourCycle: "h23" });

const monthAndDay = /** @type {const} */ ({ month: "short", day: "numeric" });
const clock = /** @type {const} */ ({ hour: "2-digit", minute: "2-digit" });
const fullDate = wallClock({ ...monthAndDay, year: "numeric" });

export const day = wallClock(monthAndDay).format;
export const time = wallClock(clock).format;
export const moment = wallClock({ ...monthAndDay, ...clock }).format;
export const month = wallClock({ month: "short", year: "numeric" }).format;
export const date = fullDate.format;
export const second = wallClock({ ...clock, second: "2-digit" }).format;
export const weekday = wallClock({ ...monthAndDay, weekday: "long", year: "numeric" }).format;

/** The name of a bucket, by its grain. */
export const bucket = {
  minute: moment,
  hour: moment,
  day: wallClock({ ...monthAndDay, weekday: "short" }).format,
  week: (/** @type {number} */ monday) => `Week of ${day(monday)}`,
  month: wallClock({ month: "long", year: "numeric" }).format,
};

/**
 * Whole days as days, and any other range by its first and last minute.
 * @param {{from: number, to: number}} timeRange
 */
export function range({ from, to }) {
  if (from % DAY === 0 && to % DAY === 0)
    return fullDate.formatRange(from, Math.max(from, to - DAY));
  const last = to - MINUTE;
  if (last <= from) return moment(from);
  return `${moment(from)} – ${date(from) === date(last) ? time(last) : moment(last)}`;
}

/** @param {string} name */
export const zone = (name) => name.replaceAll("_", " ");
