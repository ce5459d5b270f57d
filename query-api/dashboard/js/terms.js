// What the page calls each metric and dimension, and how it writes a metric's values.

import * as format from "./format.js";

/**
 * @typedef {object} Terms
 * @property {string} label
 * @property {string} meaning
 * @property {"rate" | "latency"} [unit] A count has none.
 * @property {string} [over] The counter of the traffic that a rate or a latency is taken over.
 * @property {string} [nearest] What "Why?" explains, if it cannot explain this metric.
 * @property {boolean} [lessIsBetter]
 */

/** @type {(label: string, meaning: string) => Terms} */
const latency = (label, meaning) => ({
  label,
  meaning,
  unit: "latency",
  over: "authz-attempts",
  nearest: "authz-latency-avg",
  lessIsBetter: true,
});

/** @type {Record<string, Record<string, Terms>>} */
export const METRIC_GROUPS = {
  Audience: {
    "media-tokens": {
      label: "Plays",
      meaning: "Media tokens issued: one each time a viewer starts a video.",
    },
    "unique-accounts": {
      label: "Unique users",
      meaning:
        "Distinct accounts, counted exactly. A user who returns counts once, so a period is less than the sum of its days.",
      nearest: "count",
    },
    "unique-viewers": {
      label: "Users who played",
      meaning: "Distinct accounts that started a video.",
      nearest: "media-tokens",
    },
    "unique-devices": {
      label: "Unique devices",
      meaning: "Distinct devices with any event.",
      nearest: "count",
    },
    "unique-sessions": {
      label: "Sessions",
      meaning: "Distinct viewing sessions.",
      nearest: "count",
    },
    count: { label: "Events", meaning: "Events of every kind." },
  },
  "Logins (AuthN)": {
    "authn-successful": {
      label: "Logins",
      meaning:
        "Logins completed at an MVPD. Viewers who are still logged in, or use single sign-on, need none.",
    },
    "authn-conversion": {
      label: "AuthN conversion",
      meaning: "Of the viewers sent to their MVPD to log in, the share who came back logged in.",
      unit: "rate",
      over: "authn-attempts",
    },
    "authn-device-conversion": {
      label: "Device conversion",
      meaning:
        "Of the devices that tried to log in, the share that did, after any number of tries.",
      unit: "rate",
      over: "authn-attempts",
      nearest: "authn-conversion",
    },
    "authn-attempts": { label: "Login attempts", meaning: "Viewers sent to their MVPD to log in." },
    "authn-pending": {
      label: "Came back",
      meaning: "Viewers whom their MVPD sent back, logged in.",
    },
    "authn-failed": {
      label: "Failed logins",
      meaning: "Logins that failed with a known error.",
      lessIsBetter: true,
    },
    "authn-unsuccessful": {
      label: "Lost logins",
      meaning: "Attempts less successful logins: those that failed and those given up.",
      nearest: "authn-conversion",
      lessIsBetter: true,
    },
    "clientless-tokens": {
      label: "Clientless logins",
      meaning: "Logins on a clientless device, such as a TV.",
    },
    "clientless-failures": {
      label: "Clientless failures",
      meaning: "Failed logins on a clientless device, such as a TV.",
      lessIsBetter: true,
    },
  },
  "Authorizations (AuthZ)": {
    "authz-conversion": {
      label: "AuthZ conversion",
      meaning: "Of the times an MVPD was asked whether a viewer may watch, the share it said yes.",
      unit: "rate",
      over: "authz-attempts",
    },
    "authz-attempts": {
      label: "AuthZ attempts",
      meaning: "The times an MVPD was asked whether a viewer may watch.",
    },
    "authz-successful": {
      label: "Authorized",
      meaning: "The times an MVPD said that a viewer may watch.",
    },
    "authz-failed": {
      label: "Denied",
      meaning: "The times an MVPD said that a viewer may not watch.",
      lessIsBetter: true,
    },
    "authz-rejected": {
      label: "Rejected",
      meaning: "Authorizations refused as abuse.",
      lessIsBetter: true,
    },
  },
  "AuthZ latency": {
    "authz-latency-avg": latency(
      "Mean latency",
      "How long an MVPD takes to answer an authorization, on average.",
    ),
    "authz-latency-p50": latency(
      "Median latency",
      "Half of the authorizations are answered within this time.",
    ),
    "authz-latency-p95": latency(
      "p95 latency",
      "95 in 100 authorizations are answered within this time.",
    ),
    "authz-latency-p99": latency(
      "p99 latency",
      "99 in 100 authorizations are answered within this time.",
    ),
    "authz-latency": {
      label: "Total latency",
      meaning: "The milliseconds that all authorizations took, added up.",
      nearest: "authz-latency-avg",
      lessIsBetter: true,
    },
  },
};

/** @type {Record<string, Terms>} */
export const METRICS = Object.assign({}, ...Object.values(METRIC_GROUPS));

/** @type {Record<string, string>} */
const DIMENSIONS = {
  "requestor-id": "Requestor",
  "resource-id": "Resource",
  mvpd: "MVPD",
  dc: "Data center",
  cdt: "Clientless device type",
  eap: "External authentication provider",
  "sso-type": "Single sign-on",
};

/** @param {string} metric */
export const metricLabel = (metric) => METRICS[metric].label;

/**
 * The API writes every value as a string, and no value as an empty one.
 * @param {import("./api.js").Row | undefined} row
 * @param {string} metric
 */
export const valueOf = (row, metric) => (row?.[metric] ? Number(row[metric]) : null);

/**
 * @param {string} metric
 * @param {number | null} value
 */
export function write(metric, value) {
  if (value === null) return format.NO_VALUE;
  const { unit } = METRICS[metric];
  return unit
    ? { rate: format.percent, latency: format.latency }[unit](value)
    : format.count(value);
}

/**
 * A metric's label inside a sentence.
 * @param {string} metric
 */
export const metricNoun = (metric) =>
  metricLabel(metric).replace(/^(?!Auth[NZ])./, (first) => first.toLowerCase());

/**
 * Names one value of each of some dimensions.
 * @param {Record<string, string>} slice
 */
export const sliceLabel = (slice) =>
  Object.entries(slice)
    .map(([dimension, value]) => `${dimensionLabel(dimension)} ${value}`)
    .join(" · ");

/**
 * A report's `event` column has short codes.
 * @param {import("./api.js").Catalog} catalog
 * @param {string} dimension
 * @param {string} value
 */
export const valueLabel = ({ events }, dimension, value) =>
  (dimension === "event" && events.find(({ code }) => code === value)?.name) || value;

/** @param {string} dimension */
export function dimensionLabel(dimension) {
  if (Object.hasOwn(DIMENSIONS, dimension)) return DIMENSIONS[dimension];
  return dimension
    .replaceAll("-", " ")
    .replace(/\b(os|api|n?sdk)\b/g, (initials) => initials.toUpperCase())
    .replace(/^./, (first) => first.toUpperCase());
}
