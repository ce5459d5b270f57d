// The support desk's tab: finds a user or a device by its id, and pages through its events.

import { get, runSql } from "./api.js";
import { el, fill } from "./dom.js";
import { Panel, nothing } from "./panel.js";
import { timeline } from "./timeline.js";
import { go } from "./view.js";

/** @typedef {import("./timeline.js").ViewerEvent} ViewerEvent */

const LAST_DENIED = `SELECT user_id FROM events
WHERE event = 'authz_denied' AND user_id IS NOT NULL AND time > now() - INTERVAL '1 day'
ORDER BY time DESC LIMIT 1`;

export class Viewers {
  #id = el("input", {
    type: "search",
    placeholder: "User ID or device ID",
    "aria-label": "User ID or device ID",
    spellcheck: "false",
    autocapitalize: "off",
    autocomplete: "off",
  });
  #onlyTrouble = el("input", { type: "checkbox", onchange: () => this.#redraw() });
  #tools = el("label", { class: "toggle" }, this.#onlyTrouble, "Only failures");
  #panel = new Panel("timeline", "Timeline", this.#tools);
  #abort = new AbortController();
  #redraw = () => {};
  #catalog;

  /** @param {import("./api.js").Catalog} catalog */
  constructor(catalog) {
    this.#catalog = catalog;
    const onsubmit = (/** @type {SubmitEvent} */ event) => {
      event.preventDefault();
      go({ viewer: this.#id.value.trim() });
    };
    this.element = el(
      "div",
      { class: "stack narrow" },
      el("h1", { class: "spoken" }, "Viewers"),
      el(
        "form",
        { class: "lookup", role: "search", onsubmit },
        this.#id,
        el("button", { class: "button primary" }, "Find"),
      ),
      this.#panel.element,
    );
  }

  /** @param {import("./view.js").View} view */
  show({ viewer, tz }) {
    this.close();
    this.#abort = new AbortController();
    this.#id.value = viewer;
    this.#tools.hidden = !viewer;
    if (viewer) {
      return this.#load(
        `v1/viewers?${new URLSearchParams({ id: viewer })}`,
        [],
        tz || this.#catalog.zone,
      );
    }
    this.#panel.cancel();
    const invitation = nothing(
      "Enter an ID to see that viewer's logins, authorizations and plays, and where they failed.",
    );
    if (this.#catalog.scopes.includes("sql")) {
      const onclick = () => this.#findLastDenied();
      invitation.append(
        el("button", { class: "button", onclick }, "Show the user who was denied last"),
      );
    }
    fill(this.#panel.body, invitation);
  }

  close() {
    this.#abort.abort();
  }

  #findLastDenied() {
    this.#panel.load(
      async () => (await runSql(LAST_DENIED, "json", this.#abort.signal)).json(),
      ([row]) =>
        row
          ? go({ viewer: row.user_id })
          : fill(this.#panel.body, nothing("Nobody was denied in the last 24 hours.")),
    );
  }

  /**
   * @param {string} address
   * @param {ViewerEvent[]} newer The events of the pages before.
   * @param {string} zone
   */
  #load(address, newer, zone) {
    this.#redraw = () => {};
    this.#panel.load(
      () => get(address, this.#abort.signal),
      (
        /** @type {{id: string, events: ViewerEvent[], next: string | null}} */ {
          id,
          events,
          next,
        },
      ) => {
        const all = [...newer, ...events];
        if (all.length === 0) {
          return fill(
            this.#panel.body,
            nothing("No events have this ID. It must match exactly, capitals too."),
          );
        }
        const older = next && (() => this.#load(next.replace(/^\//, ""), all, zone));
        this.#redraw = () =>
          fill(
            this.#panel.body,
            ...timeline(id, all, zone, this.#onlyTrouble.checked),
            el(
              "footer",
              {},
              older
                ? el(
                    "button",
                    { class: "button", "data-key": "older", onclick: older },
                    "Show older events",
                  )
                : el("small", {}, "There are no older events."),
            ),
          );
        this.#redraw();
      },
    );
  }
}
