// The retention table: a row for each first week or month, shaded by the share that came back.

import { parseTime, step } from "./calendar.js";
import { el, spoken } from "./dom.js";
import * as format from "./format.js";
import { nothing } from "./panel.js";

/**
 * @param {import("./audience.js").Answer} answer
 * @param {number} now Wall time.
 */
export function retentionTable({ by, periods }, now) {
  const cohorts = periods.filter((bucket) => bucket.new > 0);
  if (cohorts.length === 0) return nothing("No new accounts in this view.");
  const width = Math.max(...cohorts.map(({ retained = [] }) => retained.length));
  const laters = Array.from({ length: width - 1 }, (_, n) => n + 1);
  const unit = by === "month" ? "Month" : "Week";
  const headings = [`First ${by}`, "New", ...laters.map((later) => `${unit} ${later}`)];
  const rows = cohorts.map(({ period, new: size, retained = [] }) => {
    const first = parseTime(period);
    const cells = laters.map((later) =>
      later < retained.length
        ? cell(retained[later], size, now < step(first, by, later + 1))
        : el("td"),
    );
    const name = by === "month" ? format.month(first) : format.date(first);
    return el(
      "tr",
      {},
      el("th", { scope: "row" }, name),
      el("td", {}, format.count(size)),
      ...cells,
    );
  });
  return el(
    "div",
    { class: "scroller", tabindex: 0, role: "group", "aria-label": "Retention" },
    el(
      "table",
      { class: "cohorts" },
      el("thead", {}, el("tr", {}, ...headings.map((text) => el("th", { scope: "col" }, text)))),
      el("tbody", {}, ...rows),
    ),
  );
}

/**
 * @param {number} active
 * @param {number} size
 * @param {boolean} isUnfinished
 */
function cell(active, size, isUnfinished) {
  const title = `${format.count(active)} of ${format.count(size)}${isUnfinished ? ", so far" : ""}`;
  const element = el(
    "td",
    { class: isUnfinished ? "heat unfinished" : "heat", title },
    format.percent(active / size),
    isUnfinished && spoken(" so far"),
  );
  element.style.setProperty("--share", `${active / size}`);
  return element;
}
