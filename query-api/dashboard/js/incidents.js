// The incidents of a selection, and the panel that lists them.

import { isoDate, toWall } from "./calendar.js";
import { el, fill } from "./dom.js";
import * as format from "./format.js";
import { Panel, nothing } from "./panel.js";
import { link } from "./view.js";

/**
 * @typedef {object} Reported An incident as the API gives it.
 * @property {string} id
 * @property {string} requestor_id
 * @property {string} mvpd
 * @property {string} rule
 * @property {string} opened
 * @property {string | null} closed
 * @property {number} value
 */
/** @typedef {Reported & {from: number, to: number, symptom: string, summary: string}} Incident */

const MOST = 200;

/** @type {Record<string, ((value: number) => string) | undefined>} */
const SYMPTOMS = {
  "authn-conversion": (value) => `AuthN conversion fell to ${format.percent(value)}`,
  "authz-conversion": (value) => `AuthZ conversion fell to ${format.percent(value)}`,
  "authz-latency": (value) => `AuthZ latency rose to ${format.latency(value)}`,
};

/**
 * The newest first. Of the filters, only those on requestor and MVPD apply to incidents.
 * @param {import("./selection.js").Selection} selection
 * @returns {Promise<Incident[]>}
 */
export async function incidentsOf(selection) {
  const { period, filters, catalog } = selection;
  const { from, to } = period.current;
  const query = new URLSearchParams({
    start: isoDate(from),
    end: isoDate(to - 1),
    limit: `${MOST}`,
  });
  /** @type {((incident: Reported) => boolean)[]} */
  const tests = [];
  for (const { dimension, negated, values } of filters) {
    if (dimension !== "mvpd" && dimension !== "requestor-id") continue;
    const key = dimension === "mvpd" ? "mvpd" : "requestor_id";
    if (negated) tests.push((incident) => !values.includes(incident[key]));
    else for (const value of values) query.append(dimension, value);
  }
  /** @type {{incidents: Reported[]}} */
  const { incidents } = await selection.get(`v1/incidents?${query}`);
  const wall = (/** @type {string} */ time) => toWall(Date.parse(time), catalog.zone);
  return incidents
    .filter((incident) => tests.every((test) => test(incident)))
    .map((incident) => {
      const symptom = SYMPTOMS[incident.rule]?.(incident.value) ?? incident.rule;
      return {
        ...incident,
        from: wall(incident.opened),
        to: incident.closed ? wall(incident.closed) : Math.max(period.now, wall(incident.opened)),
        symptom,
        summary: `${incident.mvpd} on ${incident.requestor_id}: ${symptom}`,
      };
    })
    .filter((incident) => incident.from < to && incident.to >= from);
}

export class IncidentList {
  #panel = new Panel("incidents", "Incidents");
  #list = el("ol", { class: "incidents" });
  element = this.#panel.element;

  /** @param {import("./selection.js").Selection} selection */
  show(selection) {
    return this.#panel.load(
      () => incidentsOf(selection),
      (incidents) => {
        if (incidents.length === 0) {
          return fill(
            this.#panel.body,
            nothing(
              "None in this view. One opens when an MVPD's logins or authorizations fail or slow down.",
            ),
          );
        }
        const cut =
          incidents.length === MOST &&
          el("li", { class: "meaning" }, `These are the latest ${MOST}.`);
        fill(this.#list, ...incidents.map(entry), cut);
        if (!this.#panel.body.contains(this.#list)) fill(this.#panel.body, this.#list);
      },
    );
  }
}

/** @param {Incident} incident */
function entry({ id, mvpd, requestor_id, rule, from, to, opened, closed, symptom }) {
  /** @type {Partial<import("./view.js").View>} */
  const closeUp = {
    tab: "overview",
    period: "custom",
    from: isoDate(from),
    to: isoDate(to),
    by: "",
    metric: rule === "authz-latency" ? "" : rule,
    filters: [
      { dimension: "requestor-id", negated: false, values: [requestor_id] },
      { dimension: "mvpd", negated: false, values: [mvpd] },
    ],
  };
  const length = closed ? format.duration(Date.parse(closed) - Date.parse(opened)) : "Ongoing";
  return el(
    "li",
    { class: closed ? "" : "ongoing" },
    link(
      closeUp,
      { "data-key": id },
      el("span", {}, el("b", {}, mvpd), ` on ${requestor_id}`),
      el("small", {}, format.moment(from)),
      el("small", {}, symptom),
      el("small", { class: "length" }, length),
    ),
  );
}
