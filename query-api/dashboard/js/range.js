// Chooses the period: a preset, or any two days.

import { DAY, isoDate, parseDate } from "./calendar.js";
import { el } from "./dom.js";
import { PRESETS } from "./periods.js";
import { go } from "./view.js";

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
  element = el(
    "div",
    { class: "range" },
    this.#preset,
    el("span", { class: "dates" }, this.#from, "–", this.#to),
  );

  /**
   * @param {import("./view.js").View} view
   * @param {import("./periods.js").TimeRange} shown
   */
  show(view, shown) {
    this.#preset.value = view.period;
    /** @type {(field: HTMLInputElement, wall: number) => void} */
    const set = (field, wall) => {
      // Setting a field that is being typed in would throw away the digits so far.
      if (field.value !== isoDate(wall)) field.value = isoDate(wall);
    };
    set(this.#from, shown.from);
    set(this.#to, shown.to - DAY);
  }

  #onPreset() {
    if (this.#preset.value === "custom") this.#onDates(this.#from);
    else go({ period: this.#preset.value, by: "" });
  }

  /** @param {HTMLInputElement} changed Wins if the two days are the wrong way round. */
  #onDates(changed) {
    const [from, to] = [this.#from.value, this.#to.value];
    if (!parseDate(from) || !parseDate(to)) return;
    const days = from <= to ? { from, to } : { from: changed.value, to: changed.value };
    go({ period: "custom", ...days, by: "" });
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
