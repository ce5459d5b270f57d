// The incidents of a selection in the page's words, and the view that shows one of them close up.

import { DAY, HOUR, floor, parseTime, step, toInstant, toWall } from "./calendar.js";
import * as format from "./format.js";
import { between } from "./periods.js";
import { only, replacing } from "./view.js";

/** @typedef {import("./selection.js").Selection} Selection */
/** @typedef {import("./view.js").View} View */
/**
 * @typedef {object} Reported An incident as the API gives it.
 * @property {string} id
 * @property {string} requestor_id
 * @property {string} mvpd
 * @property {string} rule
 * @property {string} metric
 * @property {string} opened
 * @property {string | null} closed
 * @property {{start: string, end: string | null}} affected
 * @property {number} value
 * @property {number | null} usual
 * @property {{where: Record<string, string>} | null} cause
 */
/**
 * @typedef {object} Described
 * @property {number} from Wall time.
 * @property {number} to
 * @property {string} subject
 * @property {string} symptom
 * @property {string} summary
 * @property {string} length
 * @property {import("./view.js").Filter[]} filters Those that keep its events.
 */
/** @typedef {Reported & Described} Incident */

export const MOST_INCIDENTS = 200;
/** The most that the API lists at once. */
const MOST_SEARCHED = 10_000;
/** In place of a requestor or an MVPD: all of them. */
const ALL = "*";

/** @type {Record<string, ((value: number, usual: number) => string) | undefined>} */
const SYMPTOMS = {
  "authn-conversion": (value) => `AuthN conversion fell to ${format.percent(value)}`,
  "authz-conversion": (value) => `AuthZ conversion fell to ${format.percent(value)}`,
  "authz-latency": (value) => `AuthZ latency rose to ${format.latency(value)}`,
  "authn-conversion-drop": (value, usual) =>
    `AuthN conversion fell to ${format.percent(value)}, from a usual ${format.percent(usual)}`,
  "authz-conversion-drop": (value, usual) =>
    `AuthZ conversion fell to ${format.percent(value)}, from a usual ${format.percent(usual)}`,
  "traffic-stop": (value) => (value > 0 ? "Traffic all but stopped" : "Traffic stopped"),
};

/**
 * The newest first. Of the filters, only those on requestor and MVPD apply to incidents.
 * @param {Selection} selection
 */
export async function incidentsOf(selection) {
  const { period, filters } = selection;
  const { from, to } = period.current;
  const query = new URLSearchParams({
    start: `${toInstant(from, period.zone)}`,
    // With an hour to spare, for the one that the clock shows twice in autumn.
    end: `${toInstant(to, period.zone) + HOUR}`,
    limit: `${MOST_INCIDENTS}`,
  });
  /** @type {((incident: Reported) => boolean)[]} */
  const tests = [];
  for (const { dimension, negated, values } of filters) {
    if (dimension !== "mvpd" && dimension !== "requestor-id") continue;
    const key = dimension === "mvpd" ? "mvpd" : "requestor_id";
    if (negated) tests.push((incident) => !values.includes(incident[key]));
    else for (const value of values) query.append(dimension, value);
  }
  return (await list(selection, query)).filter(
    (incident) =>
      incident.from < to && incident.to >= from && tests.every((test) => test(incident)),
  );
}

/**
 * The change of view that shows the hours around an incident, with its metric, against the same
 * hours a week before.
 * @param {Incident} incident
 * @returns {Partial<View> & {filters: View["filters"]}}
 */
export function closeUp({ id, from, to, metric, filters }) {
  return {
    tab: "overview",
    incident: id,
    ...between(floor(from - HOUR, "hour"), step(to + HOUR, "hour", 1)),
    by: "",
    compare: "weekdays",
    metric,
    split: "",
    filters,
  };
}

/**
 * The close-up of the incident that a view names with the day it opened; failing that, the day.
 * @param {Selection} selection
 * @param {View} view
 * @returns {Promise<Partial<View>>}
 */
export async function locate(selection, view) {
  const day = floor(parseTime(view.from) || selection.period.now, "day");
  // The day may be that of another zone.
  const near = { start: `${day - 2 * DAY}`, end: `${day + 3 * DAY}` };
  const query = new URLSearchParams({
    ...(parseTime(view.from) ? near : {}),
    limit: `${MOST_SEARCHED}`,
  });
  const incident = (await list(selection, query)).find(({ id }) => id === view.incident);
  if (!incident) return between(day, day + DAY);
  const changes = closeUp(incident);
  return { ...changes, why: view.why, filters: replacing(changes.filters, view.filters) };
}

/**
 * @param {Selection} selection
 * @param {URLSearchParams} query
 * @returns {Promise<Incident[]>}
 */
async function list(selection, query) {
  /** @type {{incidents: Reported[]}} */
  const { incidents } = await selection.get(`v1/incidents?${query}`);
  const { zone, now } = selection.period;
  const wall = (/** @type {string} */ time) => toWall(Date.parse(time), zone);
  return incidents.map((incident) => {
    const { requestor_id, mvpd, opened, closed } = incident;
    const subject =
      (mvpd === ALL ? "All MVPDs" : mvpd) + (requestor_id === ALL ? "" : ` on ${requestor_id}`);
    const symptom = SYMPTOMS[incident.rule]?.(incident.value, incident.usual ?? 0) ?? incident.rule;
    return {
      ...incident,
      from: wall(opened),
      to: closed ? wall(closed) : Math.max(now, wall(opened)),
      subject,
      symptom,
      summary: `${subject}: ${symptom}`,
      length: closed ? format.duration(Date.parse(closed) - Date.parse(opened)) : "Ongoing",
      filters: only({ "requestor-id": requestor_id, mvpd }).filter(
        ({ values }) => values[0] !== ALL,
      ),
    };
  });
}
