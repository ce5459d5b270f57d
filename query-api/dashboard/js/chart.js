// Draws one metric over time, as one line or several: the period before behind it, the unfinished
// bucket dashed, and incidents as bands. The pointer and the arrow keys both read it, through the
// same tooltip.

import { DAY, HOUR, MINUTE, step } from "./calendar.js";
import { el, fill } from "./dom.js";
import * as format from "./format.js";
import { METRICS, write } from "./terms.js";

/** @typedef {import("uplot")} Plot */
/** @typedef {import("./lines.js").Line} Line */
/**
 * @typedef {object} Picture
 * @property {string} title
 * @property {string} metric
 * @property {import("./calendar.js").Grain} grain
 * @property {number[]} times
 * @property {Line[]} lines Either one, or up to `HUES` that each have a name.
 * @property {Line | null} before
 * @property {boolean} unfinished Whether the last bucket is still filling.
 * @property {import("./incidents.js").Incident[]} incidents
 * @property {(bucket: number) => void} [open] Zooms in on a bucket.
 * @property {(bucket: number) => HTMLElement} [why] The link that explains a bucket.
 */

/** How many colours the style sheet has for lines. */
export const HUES = 6;
const HEIGHT = 280;
const FONT = "12px Inter, system-ui, sans-serif";

export class Chart {
  #canvas = el("div", { "aria-hidden": "true" });
  #tooltip = el("div", { class: "tooltip", role: "status" });
  #why = el("div", { class: "point-why" });
  /** @type {Plot | undefined} */
  #plot;
  /** @type {Picture | undefined} */
  #picture;
  /** @type {number | null} */
  #pointed = null;

  constructor() {
    const attributes = {
      class: "chart",
      tabindex: 0,
      role: "group",
      onkeydown: (/** @type {KeyboardEvent} */ event) => this.#onKey(event),
      "data-key": "chart",
      onfocusout: (/** @type {FocusEvent} */ { target, relatedTarget }) => {
        const stays = relatedTarget instanceof Node && this.element.contains(relatedTarget);
        // The link is replaced whenever the point is drawn again, which is not leaving.
        if (!stays && (target === this.element || relatedTarget)) this.#point(null);
      },
      onpointerleave: (/** @type {PointerEvent} */ { pointerType }) => {
        if (pointerType !== "touch") this.#point(null);
      },
    };
    this.element = el("div", attributes, this.#canvas, this.#tooltip, this.#why);
    new ResizeObserver(() => this.#plot?.setSize(this.#size())).observe(this.element);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
      if (this.#picture) this.draw(this.#picture);
    });
  }

  /** @param {Picture} picture */
  draw(picture) {
    const pointed = this.#pointed;
    const isAsking = this.#why.contains(document.activeElement);
    this.#picture = picture;
    this.#plot?.destroy();
    const { times, lines, unfinished } = picture;
    const last = times.length - 1;
    const data = /** @type {import("uplot").AlignedData} */ ([
      times.map((_, n) => n),
      times.map((_, n) => picture.before?.values[n] ?? null),
      ...lines.flatMap(({ values }) => [
        values.map((value, n) => (unfinished && n === last ? null : value)),
        values.map((value, n) => (unfinished && n >= last - 1 ? value : null)),
      ]),
    ]);
    this.element.ariaLabel = `${picture.title}. The arrow keys read each value.`;
    this.element.classList.toggle("openable", Boolean(picture.open));
    this.#plot = new uPlot(this.#options(picture), data, this.#canvas);
    this.#plot.over.addEventListener("click", (event) => {
      // A finger has no hover, so its tap is for reading the value.
      if (event.pointerType !== "touch") this.#open();
    });
    queueMicrotask(() => {
      this.#point(pointed !== null && pointed <= last ? pointed : null);
      if (isAsking) this.#why.querySelector("a")?.focus({ preventScroll: true });
    });
  }

  #size() {
    return { width: this.element.clientWidth, height: HEIGHT };
  }

  /**
   * @param {Picture} picture
   * @returns {import("uplot").Options}
   */
  #options(picture) {
    const { metric, times, lines, grain } = picture;
    const { unit } = METRICS[metric];
    const style = getComputedStyle(document.documentElement);
    const paint = (/** @type {string} */ name) => style.getPropertyValue(`--${name}`).trim();
    const [accent, faint, muted, rule, alarm] = ["accent", "faint", "muted", "rule", "bad"].map(
      paint,
    );
    const last = times.length - 1;
    const wash = (/** @type {Plot} */ plot) => {
      const gradient = plot.ctx.createLinearGradient(0, 0, 0, plot.ctx.canvas.height);
      gradient.addColorStop(0, `${accent}38`);
      gradient.addColorStop(0.9, `${accent}00`);
      return gradient;
    };
    // A value with no neighbours makes no line, so it needs a dot.
    const dots = (/** @type {string} */ colour) => ({
      show: false,
      size: last > 100 ? 4 : 6,
      fill: colour,
      filter: (/** @type {Plot} */ { data }, /** @type {number} */ series) => {
        const has = (/** @type {number} */ n) => typeof data[series][n] === "number";
        return [...times.keys()].filter((n) => has(n) && !has(n - 1) && !has(n + 1));
      },
    });
    const axis = { stroke: muted, font: FONT, ticks: { show: false }, gap: 8 };
    const width = last > 400 ? 1.25 : 2;
    return {
      ...this.#size(),
      padding: [16, 28, 0, 0],
      legend: { show: false },
      // uPlot takes the snap for a drag, and would swallow the click that follows.
      cursor: {
        move: snap,
        y: false,
        drag: { x: false, y: false, click: () => {} },
        points: { size: 8 },
        // The point stays chosen while the pointer goes down to its "Why?".
        bind: { mouseleave: () => null },
      },
      scales: {
        x: { time: false, range: last > 0 ? [0, last] : [-1, 1] },
        y: {
          range: (_, __, top) => [0, unit === "rate" ? Math.max(1, top) : Math.max(4, top * 1.1)],
        },
      },
      axes: [
        {
          ...axis,
          size: 32,
          grid: { show: false },
          splits: (plot) => ticks(times, grain, Math.max(2, plot.width / 96)),
          values: (_, splits) => splits.map((n) => tickLabel(times[n], grain)),
        },
        {
          ...axis,
          size: 56,
          space: 48,
          grid: { stroke: rule, width: 1 },
          incrs: unit === "rate" ? [0.25, 0.5, ...ROUND_NUMBERS] : ROUND_NUMBERS,
          values: (_, splits) => splits.map((value) => levelLabel(value, unit)),
        },
      ],
      series: [
        {},
        { stroke: faint, width: width * 0.75, points: dots(faint) },
        ...lines.flatMap(({ name }, n) => {
          const stroke = paint(`hue-${n}`);
          // A filled area suggests an amount, which a rate or a latency is not.
          const solid = {
            stroke,
            width,
            fill: name || unit ? undefined : wash,
            points: dots(stroke),
          };
          return [solid, { ...solid, dash: [4, 4].map((px) => px * devicePixelRatio) }];
        }),
      ],
      hooks: {
        drawAxes: [(plot) => markIncidents(plot, picture, alarm)],
        setCursor: [(plot) => this.#explain(plot, picture)],
      },
    };
  }

  /**
   * @param {Plot} plot
   * @param {Picture} picture
   */
  #explain(plot, { metric, grain, times, lines, before, unfinished, incidents, why }) {
    const n = plot.cursor.idx ?? null;
    this.#pointed = n;
    fill(this.#why, n !== null && why?.(times[n]));
    if (n === null) return fill(this.#tooltip);
    /** @type {(kind: string, label: string, of: Line) => HTMLElement} */
    const reading = (kind, label, { values }) =>
      el(
        "p",
        { class: `reading ${kind}` },
        el("span", {}, label),
        el("strong", {}, write(metric, values[n])),
      );
    const when =
      format.bucket[grain](times[n]) + (unfinished && n === times.length - 1 ? ", so far" : "");
    const during = incidents.filter((incident) => touches(incident, times[n], grain));
    fill(
      this.#tooltip,
      el("p", { class: "tooltip-title" }, lines[0]?.name ? when : METRICS[metric].label),
      ...lines.map((line, hue) => reading(`current hue-${hue}`, line.name ?? when, line)),
      before &&
        n < before.times.length &&
        reading("before", format.bucket[grain](before.times[n]), before),
      ...during.slice(0, 3).map(({ summary }) => el("p", { class: "alarm" }, summary)),
      during.length > 3 && el("p", { class: "alarm" }, `and ${during.length - 3} more incidents`),
    );
    const x = plot.over.offsetLeft + plot.valToPos(n, "x");
    const width = this.#tooltip.offsetWidth;
    const left = x + 16 + width < plot.width ? x + 16 : Math.max(0, x - 16 - width);
    this.#tooltip.style.left = `${left}px`;
    this.#why.style.left = `${x}px`;
  }

  /** @param {number | null} n */
  #point(n) {
    this.#plot?.setCursor({ left: n === null ? -10 : this.#plot.valToPos(n, "x"), top: 10 });
  }

  #open() {
    if (this.#pointed !== null) this.#picture?.open?.(this.#picture.times[this.#pointed]);
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    if (event.target !== this.element) return;
    if (event.key === "Enter") return this.#open();
    if (event.key === "Escape") return this.#point(null);
    const last = (this.#picture?.times.length ?? 0) - 1;
    const n = this.#pointed;
    /** @type {Record<string, number | undefined>} */
    const moves = { ArrowLeft: (n ?? last + 1) - 1, ArrowRight: (n ?? -1) + 1, Home: 0, End: last };
    const target = moves[event.key];
    if (target === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    this.#point(Math.max(0, Math.min(last, target)));
  }
}

const ROUND_NUMBERS = Array.from({ length: 13 }, (_, power) =>
  [1, 2, 5].map((n) => n * 10 ** power),
).flat();

/** @type {import("uplot").Cursor.MousePosRefiner} */
const snap = (plot, left, top) => [left < 0 ? left : plot.valToPos(plot.posToIdx(left), "x"), top];

/**
 * The positions of at most `most` labels, at round times.
 * @param {number[]} times
 * @param {Picture["grain"]} grain
 * @param {number} most
 */
function ticks(times, grain, most) {
  const places = [...times.keys()];
  if (grain !== "minute" && grain !== "hour") {
    const every = Math.ceil(times.length / most);
    return places.filter((n) => n % every === 0);
  }
  const gaps = [5, 10, 15, 30].map((n) => n * MINUTE).concat([1, 2, 3, 6, 12].map((n) => n * HOUR));
  const least = (times.length * (grain === "hour" ? HOUR : MINUTE)) / most;
  const gap = gaps.find((length) => length >= least) ?? Math.ceil(least / DAY) * DAY;
  return places.filter((n) => times[n] % gap === 0);
}

/**
 * @param {number} wall
 * @param {Picture["grain"]} grain
 */
function tickLabel(wall, grain) {
  if (grain === "month") return format.month(wall);
  return wall % DAY === 0 ? format.day(wall) : format.time(wall);
}

/**
 * @param {number} value
 * @param {import("./terms.js").Terms["unit"]} unit
 */
function levelLabel(value, unit) {
  if (unit === "rate") return `${value * 100}%`;
  if (!unit || value === 0) return format.compact(value);
  return value < 1000 ? `${value} ms` : `${format.compact(value / 1000)} s`;
}

/**
 * @param {import("./incidents.js").Incident} incident
 * @param {number} bucket
 * @param {Picture["grain"]} grain
 */
const touches = ({ from, to }, bucket, grain) => from < step(bucket, grain, 1) && to >= bucket;

/**
 * @param {Plot} plot
 * @param {Picture} picture
 * @param {string} colour
 */
function markIncidents(plot, { incidents, times, grain }, colour) {
  const { ctx, bbox } = plot;
  const pixel = devicePixelRatio;
  ctx.save();
  for (const incident of incidents) {
    const hit = (/** @type {number} */ bucket) => touches(incident, bucket, grain);
    const [first, last] = [times.findIndex(hit), times.findLastIndex(hit)];
    if (first < 0) continue;
    const left = plot.valToPos(first, "x", true) - 4 * pixel;
    const width = plot.valToPos(last, "x", true) + 4 * pixel - left;
    ctx.fillStyle = `${colour}1c`;
    ctx.fillRect(left, bbox.top, width, bbox.height);
    ctx.fillStyle = colour;
    ctx.beginPath();
    ctx.roundRect(left, bbox.top - 4 * pixel, width, 8 * pixel, 4 * pixel);
    ctx.fill();
  }
  ctx.restore();
}
