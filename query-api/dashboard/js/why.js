// The dialog that answers "Why?": the change, the verdict, and each cause as a link to its events.

import { causeCard, causeLink } from "./cause.js";
import { change } from "./change.js";
import { el, fill, icon } from "./dom.js";
import * as format from "./format.js";
import { Panel } from "./panel.js";
import { explain } from "./question.js";
import { METRICS, metricLabel, metricNoun, sliceLabel, write } from "./terms.js";
import { go } from "./view.js";

/** @typedef {import("./selection.js").Selection} Selection */
/** @typedef {import("./question.js").Explanation} Explanation */

const VERDICTS = {
  noise: "No cause to name: this is no more than chance would make.",
  even: "The change is real, and spread evenly: no MVPD, platform or other slice stands out.",
  "nothing-to-compare": "There is nothing to compare: one of the two periods has no such events.",
};

export class Why {
  #panel = new Panel(
    "why",
    "Why?",
    el("button", { class: "quiet", "aria-label": "Close", onclick: () => go({}) }, icon("close")),
  );
  /** @type {HTMLDialogElement} */
  #dialog = el(
    "dialog",
    {
      class: "sheet",
      "aria-labelledby": "why-title",
      closedby: "any",
      onclose: () => this.#dialog.isConnected && !this.#dialog.open && go({}),
    },
    this.#panel.element,
  );
  /** The `data-key` of what had the focus. The element itself is replaced as the page redraws. */
  #opener = "";

  /**
   * @param {Selection} selection
   * @param {import("./view.js").View} view
   */
  show(selection, view) {
    if (!view.why) return this.close();
    if (!this.#dialog.open) {
      const focused = document.activeElement;
      this.#opener = (focused?.closest(".chart") ?? focused)?.getAttribute("data-key") ?? "";
      document.body.appendChild(this.#dialog).showModal();
    }
    this.#panel.title.textContent = "Why?";
    fill(this.#panel.body);
    this.#panel.load(
      () => explain(selection, view),
      (explanation) => {
        this.#panel.title.textContent = `Why? ${explanation.title}`;
        fill(this.#panel.body, summary(explanation), ...findings(selection, explanation));
      },
    );
  }

  close() {
    if (!this.#dialog.isConnected) return;
    this.#panel.cancel();
    this.#dialog.close();
    this.#dialog.remove();
    const opener = document.querySelector(`[data-key="${CSS.escape(this.#opener)}"]`);
    if (opener instanceof HTMLElement) opener.focus({ preventScroll: true });
  }
}

/** @param {Explanation} explanation */
function summary({ asked, metric, value, baseline, scaled, during, against, verdict }) {
  const isCompared = verdict !== "nothing-to-compare";
  const stretch = (during.to - during.from) / (against.to - against.from);
  const isScaled = isCompared && !METRICS[metric].unit && Math.abs(stretch - 1) > 0.01;
  const notes = [
    format.range(during) + (isCompared ? `, against ${format.range(against)}.` : "."),
    isScaled &&
      `Their lengths differ: the causes are measured from ${write(metric, scaled)}, the earlier count scaled to this period.`,
    asked !== metric &&
      `${metricLabel(asked)} cannot be divided among causes, so this explains ${metricNoun(metric)}.`,
  ];
  return el(
    "div",
    { class: "moved" },
    el("span", { class: "tile-label" }, metricLabel(metric)),
    el(
      "p",
      {},
      el("strong", {}, write(metric, value)),
      " ",
      isCompared && change(metric, value, baseline),
    ),
    el("p", { class: "meaning" }, notes.filter(Boolean).join(" ")),
  );
}

/**
 * @param {Selection} selection
 * @param {Explanation} explanation
 */
function findings(selection, explanation) {
  const { verdict, causes } = explanation;
  if (verdict !== "causes") return [el("p", { class: "verdict" }, VERDICTS[verdict])];
  const cards = causes
    .filter((cause) => cause.variant_of === null)
    .map((cause) => el("li", {}, causeCard(selection, explanation, cause)));
  const variants = causes
    .filter((cause) => cause.variant_of !== null)
    .map((cause) => causeLink(selection, explanation, cause, {}, sliceLabel(cause.where)));
  return [
    el("ol", { class: "causes" }, ...cards),
    el("p", { class: "meaning" }, "Choose a cause to filter the page on it."),
    variants.length > 0 &&
      el(
        "details",
        { class: "variants" },
        el("summary", {}, "The same, drawn wider or narrower"),
        ...variants,
      ),
  ];
}
