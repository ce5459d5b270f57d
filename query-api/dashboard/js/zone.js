// Chooses the zone whose days and hours the page shows.

import { el, icon } from "./dom.js";
import * as format from "./format.js";
import { currentView, go } from "./view.js";

export class ZonePicker {
  #name = el("span", { id: "zone", "aria-hidden": "true" });
  /** Invisible and laid over the name, since it would be as wide as the longest zone. */
  #select = el("select", { "aria-label": "Time zone", onchange: () => this.#onChange() });
  element = el("span", { class: "zone quiet" }, this.#name, icon("next"), this.#select);
  #reportZone;

  /** @param {string} reportZone */
  constructor(reportZone) {
    this.#reportZone = reportZone;
    const own = new Intl.DateTimeFormat().resolvedOptions().timeZone;
    const first = [...new Set([reportZone, own, "UTC"])];
    const notes = { [own]: " (this device)", [reportZone]: " (report zone)" };
    const option = (/** @type {string} */ value) =>
      el("option", { value }, format.zone(value) + (notes[value] ?? ""));
    const rest = Intl.supportedValuesOf("timeZone").filter((zone) => !first.includes(zone));
    this.#select.append(
      ...first.map(option),
      el("optgroup", { label: "Other zones" }, ...rest.map(option)),
    );
  }

  /**
   * @param {import("./view.js").View} view
   * @param {boolean} applies False where the tab takes no zone.
   */
  show(view, applies) {
    const zone = (applies && view.tz) || this.#reportZone;
    this.#name.textContent = format.zone(zone);
    this.#select.value = zone;
    this.#select.disabled = !applies;
  }

  #onChange() {
    const tz = this.#select.value === this.#reportZone ? "" : this.#select.value;
    // Without an end, an incident's hours are looked up again, by the new clock.
    go(currentView().incident ? { tz, to: "" } : { tz });
  }
}
