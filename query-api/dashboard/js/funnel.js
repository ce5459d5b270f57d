// The way from a login attempt to a play, and where viewers are lost on it.
//
// Logins and authorizations are cached, so a later stage can be larger than an earlier one. Each
// stage is therefore measured against its own attempts, while all bars share one scale.

import { bar, el, fill } from "./dom.js";
import { count, percent } from "./format.js";
import { Panel, downloadButton, nothing } from "./panel.js";

const STEPS = [
  { metric: "authn-attempts", label: "Sent to log in" },
  { metric: "authn-pending", label: "Came back", of: "authn-attempts" },
  { metric: "authn-successful", label: "Logged in", of: "authn-attempts" },
  { metric: "authz-attempts", label: "Asked to watch" },
  { metric: "authz-successful", label: "Authorized", of: "authz-attempts" },
  { metric: "media-tokens", label: "Played" },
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
        const most = Math.max(...steps.map(({ metric }) => total(metric)));
        if (most === 0)
          return fill(this.#panel.body, nothing("No attempts or plays in this view."));
        const items = steps.map(({ metric, label, of }) => {
          const attempts = of ? total(of) : 0;
          return el(
            "li",
            { class: of ? "step" : "step first", "data-metric": metric },
            el("span", { class: "step-label" }, label),
            el("strong", {}, count(total(metric))),
            el(
              "span",
              { class: "track" },
              bar("kept", total(metric) / most),
              bar("lost", (attempts - total(metric)) / most),
            ),
            el(
              "span",
              { class: "step-note" },
              attempts > 0 && el("b", {}, percent(total(metric) / attempts)),
              note(metric, total),
            ),
          );
        });
        fill(this.#panel.body, el("ol", { class: "funnel" }, ...items));
      },
    );
  }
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
  const back = Math.max(total("authn-pending"), total("authn-successful"));
  switch (metric) {
    case "authn-pending":
      return list({ "gave up": total("authn-attempts") - back - failed, failed });
    case "authn-successful":
      return list({ "never collected": back - total(metric) });
    case "authz-attempts":
      return "With those already logged in";
    case "authz-successful":
      return list({ denied: total("authz-failed"), rejected: total("authz-rejected") });
    case "media-tokens": {
      const each = total(metric) / total("authz-successful");
      return Number.isFinite(each) ? `${each.toFixed(1)} for each authorization` : "";
    }
    default:
      return "";
  }
}
