// A viewer's events by day, newest first, with what failed and what never got an answer marked.

import { floor, toWall } from "./calendar.js";
import { el } from "./dom.js";
import * as format from "./format.js";
import { link } from "./view.js";

/** @typedef {{time: string, event: string} & Record<string, any>} ViewerEvent */
/** @typedef {{event: ViewerEvent, wall: number, state: "ok" | "step" | "failure" | "unanswered"}} Moment */

/** @type {Record<string, {label: string, state: Moment["state"], asks?: string, answers?: string}>} */
const KINDS = {
  authn_attempt: { label: "Sent to log in", state: "step", asks: "authn" },
  authn_pending: { label: "Came back from the MVPD", state: "step" },
  authn_granted: { label: "Logged in", state: "ok", answers: "authn" },
  authn_failed: { label: "Login failed", state: "failure", answers: "authn" },
  authz_attempt: { label: "Asked to watch", state: "step", asks: "authz" },
  authz_granted: { label: "Authorized", state: "ok", answers: "authz" },
  authz_denied: { label: "Denied by the MVPD", state: "failure", answers: "authz" },
  authz_rejected: { label: "Rejected as abuse", state: "failure", answers: "authz" },
  play_request: { label: "Played", state: "ok" },
};
const MOST_RELATED = 8;

/**
 * @param {string} id
 * @param {ViewerEvent[]} events
 * @param {string} zone
 * @param {boolean} onlyTrouble
 */
export function timeline(id, events, zone, onlyTrouble) {
  const moments = judge(events, zone);
  /** @type {Map<number, HTMLElement>} */
  const days = new Map();
  let above = "";
  for (const moment of onlyTrouble ? moments.filter(isTrouble) : moments) {
    const day = floor(moment.wall, "day");
    const setting = settingOf(moment.event);
    const isRepeated = days.has(day) && setting === above && !isTrouble(moment);
    const list = days.get(day) ?? el("ol", { class: "moments" });
    days.set(day, list);
    list.append(entry(moment, isRepeated ? "" : setting));
    above = setting;
  }
  return [
    summary(id, moments),
    ...[...days].flatMap(([day, list]) => [el("h3", {}, format.weekday(day)), list]),
  ];
}

/** @param {Moment} moment */
const isTrouble = ({ state }) => state === "failure" || state === "unanswered";

/**
 * Each outcome answers the latest open attempt of its stage on its device.
 * @param {ViewerEvent[]} events
 * @param {string} zone
 * @returns {Moment[]}
 */
function judge(events, zone) {
  const order = Object.keys(KINDS);
  const newestFirst = events.toSorted(
    (a, b) =>
      Date.parse(b.time) - Date.parse(a.time) || order.indexOf(b.event) - order.indexOf(a.event),
  );
  /** @type {Map<string, number>} */
  const outcomes = new Map();
  return newestFirst.map((event) => {
    const { state, asks, answers } = KINDS[event.event];
    const key = `${asks ?? answers} ${event.device_id}`;
    const spare = outcomes.get(key) ?? 0;
    outcomes.set(key, answers ? spare + 1 : Math.max(0, spare - 1));
    const wall = toWall(Date.parse(event.time), zone);
    return { event, wall, state: asks && spare === 0 ? "unanswered" : state };
  });
}

/**
 * @param {string} id
 * @param {Moment[]} moments
 */
function summary(id, moments) {
  const trouble = moments.filter(isTrouble);
  const events =
    moments.length === 1 ? "the one event" : `the last ${format.count(moments.length)} events`;
  const [last] = trouble;
  /** @type {(label: string, field: string) => HTMLElement | false} */
  const related = (label, field) => {
    const ids = [...new Set(moments.map(({ event }) => event[field]))].filter(
      (other) => other && other !== id,
    );
    const links = ids.slice(0, MOST_RELATED).map((viewer) => link({ viewer }, {}, viewer));
    const more = ids.length > MOST_RELATED && `and ${format.count(ids.length - MOST_RELATED)} more`;
    return ids.length > 0 && el("p", { class: "related" }, label, ...links, more);
  };
  return el(
    "div",
    { class: last ? "gist troubled" : "gist" },
    el(
      "p",
      {},
      el("b", {}, last ? `${headline(last)}, ${format.moment(last.wall)}.` : "Nothing failed"),
      last
        ? ` ${trouble.length === 1 ? "The only failure" : `The latest of ${format.count(trouble.length)} failures`} in ${events}.`
        : ` in ${events}.`,
    ),
    related("Users", "user_id"),
    related("Devices", "device_id"),
  );
}

/** @param {Moment} moment */
function headline({ event, state }) {
  const detail = state === "unanswered" ? "no outcome" : event.reason;
  return KINDS[event.event].label + (detail ? `: ${detail}` : "");
}

/** @param {ViewerEvent} event */
function settingOf({ requestor_id, mvpd, channel, resource_id, platform, application_version }) {
  const app = [platform, application_version].filter(Boolean).join(" ");
  return [channel ?? resource_id, requestor_id, mvpd, app].filter(Boolean).join(" · ");
}

/**
 * @param {Moment} moment
 * @param {string} setting
 */
function entry(moment, setting) {
  const { event, wall, state } = moment;
  const took =
    event.latency_ms !== undefined && el("small", {}, ` ${format.latency(event.latency_ms)}`);
  const fields = Object.entries(event).flatMap(([name, value]) => [
    el("dt", {}, name),
    el("dd", {}, typeof value === "object" ? JSON.stringify(value) : `${value}`),
  ]);
  return el(
    "li",
    { class: state === "step" ? "" : state },
    el(
      "details",
      {},
      el(
        "summary",
        {},
        el("time", { datetime: event.time }, format.second(wall)),
        el("span", { class: "what" }, headline(moment), took),
        setting && el("small", {}, setting),
      ),
      el("dl", {}, ...fields),
    ),
  );
}
