// Calendar arithmetic in the page's zone, whatever the browser's zone is.
//
// A *wall time* is what a clock in that zone shows, held as the milliseconds of the UTC moment that
// reads the same. On that scale every day has 24 hours.

/** @typedef {"minute" | "hour" | "day" | "week" | "month"} Grain */

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const WEEK = 7 * DAY;
const LENGTH = { minute: MINUTE, hour: HOUR, day: DAY, week: WEEK };
const A_MONDAY = Date.UTC(1970, 0, 5);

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
 * The first instant at which the clock shows a wall time; in the hour that is skipped in spring,
 * the one that it would have shown it at.
 * @param {number} wall
 * @param {string} zone
 */
export function toInstant(wall, zone) {
  const guesses = [wall - DAY, wall + DAY].map((near) => wall - (toWall(near, zone) - near));
  return guesses.find((instant) => toWall(instant, zone) === wall) ?? guesses[0];
}

/**
 * False within the hour that is skipped in spring.
 * @type {(wall: number, zone: string) => boolean}
 */
const exists = (wall, zone) => toWall(toInstant(wall, zone), zone) === wall;

/**
 * The zone's name as the API spells it, or "" if there is no such zone.
 * @param {string} timeZone
 */
export function parseZone(timeZone) {
  try {
    // Browsers take a bare offset too, which the API does not.
    const name = new Intl.DateTimeFormat("en-US", { timeZone }).resolvedOptions().timeZone;
    return /^[A-Z]/.test(name) ? name : "";
  } catch {
    return "";
  }
}

/**
 * @param {number} wall
 * @param {Grain} grain
 * @returns {number}
 */
export function floor(wall, grain) {
  if (grain === "month") return new Date(floor(wall, "day")).setUTCDate(1);
  return A_MONDAY + Math.floor((wall - A_MONDAY) / LENGTH[grain]) * LENGTH[grain];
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
  if (grain !== "minute" && grain !== "hour") return all;
  const hours = [...new Set(all.map((wall) => floor(wall, "hour")))];
  const real = new Set(hours.filter((hour) => exists(hour + HOUR - MINUTE, zone)));
  return all.filter((wall) => real.has(floor(wall, "hour")));
}

/** @param {import("./api.js").Row} row */
export function bucketOf({ week, year, month, day = "1", hour = "0", minute = "0" }) {
  return week ? Date.parse(week) : Date.UTC(+year, +month - 1, +day, +hour, +minute);
}

/** @param {number} wall */
export const isoDate = (wall) => new Date(wall).toISOString().slice(0, 10);

/** @param {number} wall */
export const isoMinute = (wall) => new Date(wall).toISOString().slice(0, 16);

/** @param {number} wall */
export const isoSecond = (wall) => new Date(wall).toISOString().slice(0, 19);

/**
 * NaN unless the text is a real day or minute of this century, as 2026-03-14 or 2026-03-14T19:05.
 * @param {string} text
 */
export function parseTime(text) {
  const wall = /^20\d\d-\d\d-\d\d(T\d\d:\d\d)?$/.test(text)
    ? Date.parse(text.includes("T") ? `${text}Z` : text)
    : NaN;
  return wall && isoMinute(wall).startsWith(text) ? wall : NaN;
}

/**
 * Where the day or the minute that `parseTime` reads is over.
 * @param {string} text
 */
export const parseEnd = (text) => parseTime(text) + (text.includes("T") ? MINUTE : DAY);
