// Chooses the period: a preset, or any two days. It says so if the page shows more than that.

import { DAY, isoDate, parseTime } from "./calendar.js";
import { el, fill, icon } from "./dom.js";
import * as format from "./format.js";
import { PRESETS, switchTo } from "./periods.js";
import { GRAINS, go, link } from "./view.js";

/**
 * A link to each grain.
 * @param {import("./view.js").View} view
 * @param {import("./periods.js").Period} period
 * @param {readonly import("./calendar.js").Grain[]} grains
 */
export const grainLinks = (view, { grain, current }, grains = GRAINS) =>
  grains.map((by) =>
    link(
      switchTo(by, view, current),
      { "aria-current": by === grain && "true", "data-key": by },
      by,
    ),
  );

export class RangePicker {
  #preset = el(
    "select",
    { "aria-label": "Period", onchange: () => this.#onPreset() },
    ...Object.entries(PRESETS).map(([value, { label }]) => el("option", { value }, label)),
    el("option", { value: "all" }, "All time"),
    el("option", { value: "custom" }, "Custom"),
  );
  #from = this.#dateField("First day");
  #to = this.#dateField("Last day");
  #hours = el("span", { class: "chip hours", hidden: true });
  /** For the owner to place, on a line of its own. */
  note = el("p", { id: "widened", class: "meaning", role: "status" });
  element = el(
    "div",
    { class: "range" },
    this.#preset,
    el("span", { class: "dates" }, this.#from, "–", this.#to),
    this.#hours,
  );

  /**
   * @param {import("./view.js").View} view
   * @param {import("./periods.js").Period} period
   */
  show(view, { current: shown, grain, widened }) {
    this.#preset.value = view.period;
    /** @type {(field: HTMLInputElement, wall: number) => void} */
    const set = (field, wall) => {
      // Setting a field that is being typed in would throw away the digits so far.
      if (field.value !== isoDate(wall)) field.value = isoDate(wall);
    };
    set(this.#from, shown.from);
    set(this.#to, shown.to - 1);
    this.#hours.hidden = shown.from % DAY === 0 && shown.to % DAY === 0;
    const days = { from: this.#from.value, to: this.#to.value, by: /** @type {const} */ ("") };
    fill(
      this.#hours,
      el("span", {}, `${format.time(shown.from)} – ${format.time(shown.to - 1)}`),
      link(days, { "aria-label": "Show the whole day" }, icon("close")),
    );
    this.note.textContent = widened ? `Widened to whole ${grain}s: ${format.range(shown)}.` : "";
  }

  #onPreset() {
    if (this.#preset.value === "custom") this.#onDates(this.#from);
    else go({ period: this.#preset.value, by: "" });
  }

  /** @param {HTMLInputElement} changed Wins if the two days are the wrong way round. */
  #onDates(changed) {
    const [from, to] = [this.#from.value, this.#to.value];
    if (!parseTime(from) || !parseTime(to)) return;
    const days = from <= to ? { from, to } : { from: changed.value, to: changed.value };
    go({ period: "custom", ...days, by: "", incident: "" });
  }

  /** @param {string} label */
  #dateField(label) {
    const field = el("input", {
      type: "date",
      min: "2000-01-01",
      max: "2099-12-31",
      required: true,
      "aria-label": label,
    });
    // While a date is typed, every digit makes another date: wait for the last.
    let isTyping = false;
    let isChanged = false;
    const commit = () => {
      if (isChanged) this.#onDates(field);
      isChanged = isTyping = false;
    };
    field.addEventListener("keydown", ({ key }) => {
      if (key === "Enter") commit();
      else isTyping ||= /^(\d|ArrowUp|ArrowDown)$/.test(key);
    });
    field.addEventListener("change", () => {
      isChanged = true;
      if (!isTyping) commit();
    });
    field.addEventListener("blur", commit);
    return field;
  }
}
