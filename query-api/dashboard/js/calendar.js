// Calendar arithmetic in the report zone, whatever the browser's zone is.
//
// A *wall time* is what a clock in that zone shows, held as the milliseconds of the UTC moment that
// reads the same. On that scale every day has 24 hours.

/** @typedef {"minute" | "hour" | "day" | "month"} Grain */

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
const LENGTH = { minute: MINUTE, hour: HOUR, day: DAY };

/** @type {Map<string, Intl.DateTimeFormat>} */
const clocks = new Map();

/**
 * @param {number} instant
 * @param {string} timeZone
 */
export function toWall(instant, timeZone) {
  const clock =
    clocks.get(timeZone) ??
    new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });
  clocks.set(timeZone, clock);
  const [, sign, hours, minutes] = /GMT([+-])(\d\d):(\d\d)/.exec(clock.format(instant)) ?? [];
  return sign ? instant + Number(sign + hours) * HOUR + Number(sign + minutes) * MINUTE : instant;
}

/**
 * False within the hour that is skipped in spring.
 * @param {number} wall
 * @param {string} zone
 */
function exists(wall, zone) {
  const offsets = [wall - DAY, wall + DAY].map((near) => toWall(near, zone) - near);
  return offsets.some((offset) => toWall(wall - offset, zone) === wall);
}

/**
 * @param {number} wall
 * @param {Grain} grain
 * @returns {number}
 */
export function floor(wall, grain) {
  if (grain !== "month") return Math.floor(wall / LENGTH[grain]) * LENGTH[grain];
  return new Date(floor(wall, "day")).setUTCDate(1);
}

/**
 * The start of the bucket that lies `count` buckets after that of `wall`.
 * @param {number} wall
 * @param {Grain} grain
 * @param {number} count
 */
export function step(wall, grain, count) {
  const start = new Date(floor(wall, grain));
  if (grain === "month") return start.setUTCMonth(start.getUTCMonth() + count);
  return start.getTime() + count * LENGTH[grain];
}

/**
 * The start of every bucket from `start` up to `end`.
 * @param {number} start
 * @param {number} end
 * @param {Grain} grain
 * @param {string} zone
 */
export function buckets(start, end, grain, zone) {
  const all = [];
  for (let wall = floor(start, grain); wall < end; wall = step(wall, grain, 1)) all.push(wall);
  if (grain === "day" || grain === "month") return all;
  const hours = [...new Set(all.map((wall) => floor(wall, "hour")))];
  const real = new Set(hours.filter((hour) => exists(hour + HOUR - MINUTE, zone)));
  return all.filter((wall) => real.has(floor(wall, "hour")));
}

/** @param {import("./api.js").Row} row */
export function bucketOf({ year, month, day = "1", hour = "0", minute = "0" }) {
  return Date.UTC(+year, +month - 1, +day, +hour, +minute);
}

/** @param {number} wall */
export const isoDate = (wall) => new Date(wall).toISOString().slice(0, 10);

/** @param {number} wall */
export const isoSecond = (wall) => new Date(wall).toISOString().slice(0, 19);

/**
 * NaN unless the text is a real date of this century, as 2026-03-14.
 * @param {string} text
 */
export function parseDate(text) {
  const wall = /^20\d\d-\d\d-\d\d$/.test(text) ? Date.parse(text) : NaN;
  return wall && isoDate(wall) === text ? wall : NaN;
}
