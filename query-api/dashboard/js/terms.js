// What the page calls each metric and dimension, and how it writes a metric's values.

import * as format from "./format.js";

/** @type {Record<string, {label: string, write?: (value: number) => string, meaning?: string}>} */
const METRICS = {
  "media-tokens": {
    label: "Plays",
    meaning: "Media tokens issued: one each time a viewer starts a video.",
  },
  "unique-accounts": {
    label: "Unique users",
    meaning:
      "Distinct accounts, counted exactly. A user who returns counts once, so a period is less than the sum of its days.",
  },
  "authn-successful": {
    label: "Logins",
    meaning:
      "Logins completed at an MVPD. Viewers who are still logged in, or use single sign-on, need none.",
  },
  "authn-conversion": {
    label: "AuthN conversion",
    write: format.percent,
    meaning: "Of the viewers sent to their MVPD to log in, the share who came back logged in.",
  },
  "authz-conversion": {
    label: "AuthZ conversion",
    write: format.percent,
    meaning: "Of the times an MVPD was asked whether a viewer may watch, the share it said yes.",
  },
  "authn-attempts": { label: "Login attempts" },
  "authn-failed": { label: "Failed logins" },
  "authz-attempts": { label: "AuthZ attempts" },
  "authz-successful": {
    label: "Authorized",
    meaning: "The times an MVPD said that a viewer may watch.",
  },
  "authz-failed": { label: "Denied" },
  "authz-latency-avg": { label: "Mean latency", write: format.latency },
  "authz-latency-p95": { label: "p95 latency", write: format.latency },
};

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

/** @param {string} metric */
export const meaningOf = (metric) => METRICS[metric].meaning ?? "";

/** @param {string} metric */
export const isRate = (metric) => METRICS[metric].write === format.percent;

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
export const write = (metric, value) =>
  value === null ? format.NO_VALUE : (METRICS[metric].write ?? format.count)(value);

/** @param {string} dimension */
export function dimensionLabel(dimension) {
  if (Object.hasOwn(DIMENSIONS, dimension)) return DIMENSIONS[dimension];
  return dimension
    .replaceAll("-", " ")
    .replace(/\b(os|api|n?sdk)\b/g, (initials) => initials.toUpperCase())
    .replace(/^./, (first) => first.toUpperCase());
}
