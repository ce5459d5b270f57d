// The way from a login attempt to a play, and where viewers are lost on it.
//
// Logins and authorizations are cached, so a later stage can have more events than an earlier one.
// Each bar is therefore a share within its own stage.

import { bar, el, fill } from "./dom.js";
import { count, percent } from "./format.js";
import { Panel, downloadButton, nothing } from "./panel.js";

/** @type {{metric: string, label: string, part?: string, of?: string}[]} */
const STEPS = [
  { metric: "authn-attempts", label: "Sent to log in" },
  { metric: "authn-pending", label: "Came back", of: "authn-attempts" },
  { metric: "authn-successful", label: "Logged in", of: "authn-attempts" },
  { metric: "authz-attempts", label: "Asked to watch" },
  { metric: "authz-successful", label: "Authorized", of: "authz-attempts" },
  { metric: "media-tokens", label: "Played", part: "unique-viewers", of: "unique-accounts" },
];

export class Funnel {
  /** @type {(() => Promise<void>) | undefined} */
  #download;
  #panel = new Panel(
    "funnel",
    "From attempt to play",
    downloadButton("the funnel", () => this.#download?.()),
  );
  element = this.#panel.element;

  /** @param {import("./selection.js").Selection} selection */
  show(selection) {
    const steps = STEPS.filter(({ metric }) => selection.offers(metric));
    this.#download = () => selection.download({ metrics: steps.map(({ metric }) => metric) });
    return this.#panel.load(
      () => selection.totals(),
      (totals) => {
        const total = (/** @type {string} */ metric) => Number(totals[metric]);
        const items = steps.map((step) => entry(step, total));
        const isEmpty = steps.every(({ metric }) => total(metric) === 0);
        fill(
          this.#panel.body,
          isEmpty ? nothing("No attempts or plays in this view.") : el("ol", {}, ...items),
        );
      },
    );
  }
}

/**
 * @param {(typeof STEPS)[number]} step
 * @param {(metric: string) => number} total
 */
function entry({ metric, label, part = metric, of = metric }, total) {
  const share = total(part) / total(of);
  const isStart = of === metric;
  return el(
    "li",
    { class: isStart ? "step start" : "step", "data-metric": metric },
    el("span", {}, label),
    el("strong", {}, count(total(metric))),
    el("span", { class: "track" }, bar("kept", share), bar("lost", 1 - share)),
    el(
      "span",
      { class: "step-note" },
      !isStart && Number.isFinite(share) && el("b", {}, percent(share)),
      note(metric, total),
    ),
  );
}

/**
 * @param {string} metric
 * @param {(metric: string) => number} total
 */
function note(metric, total) {
  /** @type {(losses: Record<string, number>) => string} */
  const list = (losses) =>
    Object.entries(losses)
      .flatMap(([fate, number]) => (number > 0 ? [`${count(number)} ${fate}`] : []))
      .join(", ");
  const failed = total("authn-failed");
  // Some producers send no authn_pending, and their viewers came back all the same.
  const back = Math.max(total("authn-pending"), total("authn-successful"));
  switch (metric) {
    case "authn-pending":
      return list({ "gave up": total("authn-attempts") - back - failed, failed });
    case "authn-successful":
      return list({ "never reached the app": back - total(metric) });
    case "authz-attempts":
      return "Includes those already logged in";
    case "authz-successful":
      return list({ denied: total("authz-failed"), rejected: total("authz-rejected") });
    case "media-tokens":
      return total("unique-accounts") > 0 ? "of users played something" : "";
    default:
      return "";
  }
}
