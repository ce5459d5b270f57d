// A card that loads its content. The old content stays, dimmed, until the new is there, so nothing
// jumps; a failure shows its cause in place; and only the latest load is ever drawn.

import { el, fill, icon } from "./dom.js";

export class Panel {
  body = el("div", { class: "panel-body" });
  #latest = 0;

  /**
   * @param {string} id
   * @param {string} title
   * @param {import("./dom.js").Child[]} tools
   */
  constructor(id, title, ...tools) {
    this.title = el("h2", { id: `${id}-title` }, title);
    this.header = el("header", {}, this.title, el("div", { class: "tools" }, ...tools));
    const attributes = { id, class: "panel", "aria-labelledby": this.title.id };
    this.element = el("section", attributes, this.header, this.body);
  }

  /** Drops the load that is under way. */
  cancel() {
    this.#latest += 1;
    this.element.removeAttribute("aria-busy");
  }

  /**
   * @template Answer
   * @param {() => Promise<Answer>} ask
   * @param {(answer: Answer) => void} draw
   */
  async load(ask, draw) {
    const turn = ++this.#latest;
    this.element.setAttribute("aria-busy", "true");
    try {
      const answer = await ask();
      if (turn === this.#latest) draw(answer);
    } catch (error) {
      if (turn === this.#latest && !wasAbandoned(error)) {
        fill(
          this.body,
          failure(error, () => this.load(ask, draw)),
        );
      }
    }
    if (turn === this.#latest) this.element.removeAttribute("aria-busy");
  }
}

/** @param {unknown} error */
export const wasAbandoned = (error) => error instanceof Error && error.name === "AbortError";

/** @param {unknown} error */
export const causeOf = (error) => (error instanceof Error ? error.message : String(error));

/**
 * @param {unknown} error
 * @param {() => unknown} retry
 */
export function failure(error, retry) {
  return el(
    "div",
    { class: "state failed", role: "alert" },
    el("p", {}, causeOf(error)),
    el("button", { class: "button", onclick: retry }, "Try again"),
  );
}

/** @param {string} text */
export const nothing = (text) => el("div", { class: "state" }, el("p", {}, text));

/**
 * @param {string} subject What is saved, for those who cannot see where the button stands.
 * @param {() => Promise<void> | undefined} download
 * @param {string} [format]
 */
export function downloadButton(subject, download, format = "CSV") {
  const onclick = async () => {
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    await download()?.catch((error) => toast(`The download failed. ${causeOf(error)}`));
    button.ariaDisabled = null;
  };
  const label = `Download ${subject} as ${format}`;
  const attributes = { class: "quiet", type: "button", "aria-label": label, title: label, onclick };
  const button = el("button", attributes, icon("download"), format);
  return button;
}

/** @param {string} text */
function toast(text) {
  const element = document.body.appendChild(el("p", { class: "toast", role: "alert" }, text));
  setTimeout(() => element.remove(), 8000);
}
