// The analysts' tab: tables and columns, examples, an editor, and its result or its error.

import { get, runSql, save } from "./api.js";
import { el, fill } from "./dom.js";
import { count, latency } from "./format.js";
import { Panel, causeOf, downloadButton, nothing, wasAbandoned } from "./panel.js";
import { href } from "./view.js";

/** @typedef {import("./api.js").Entry} Entry */
/** @typedef {Entry & {columns: (Entry & {type: string})[]}} Table */

const MOST_SHOWN = 1000;
/** A longer query is left out of the URL, which proxies would refuse. */
const MOST_IN_URL = 2000;

const EXAMPLES = {
  "Monthly users by brand and MVPD": `SELECT month, requestor_id, mvpd, unique_accounts, authz_successful
FROM monthly
ORDER BY month DESC, unique_accounts DESC
LIMIT 100`,
  "Where logins are lost": `SELECT mvpd,
       sum(authn_attempts) AS attempts,
       round(100.0 * sum(authn_successful) / sum(authn_attempts), 1) AS percent_logged_in
FROM daily
GROUP BY mvpd
HAVING sum(authn_attempts) >= 100
ORDER BY percent_logged_in
LIMIT 20`,
  "Why viewers are denied": `SELECT reason, count(*) AS denials, count(DISTINCT user_id) AS users
FROM events
WHERE event = 'authz_denied'
GROUP BY reason
ORDER BY denials DESC`,
  "Accounts on many devices": `SELECT user_id, mvpd, count(DISTINCT device_id) AS devices
FROM events
WHERE event = 'authz_granted' AND user_id IS NOT NULL
GROUP BY user_id, mvpd
ORDER BY devices DESC
LIMIT 20`,
  "The latest events": `SELECT time, event, requestor_id, mvpd, platform, reason
FROM events
ORDER BY time DESC
LIMIT 50`,
};

/**
 * What the editor held when the viewer left for another tab. Each sign-in has its own catalog.
 * @type {WeakMap<import("./api.js").Catalog, string>}
 */
const drafts = new WeakMap();

export class SqlConsole {
  #editor = el("textarea", {
    "aria-label": "SQL query",
    rows: 9,
    spellcheck: "false",
    autocapitalize: "off",
    onkeydown: (/** @type {KeyboardEvent} */ event) => {
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) this.#run();
    },
  });
  #stop = el(
    "button",
    { class: "button", hidden: true, onclick: () => this.#abort.abort() },
    "Stop",
  );
  #summary = el("span", { class: "meaning", role: "status" });
  #downloads = el(
    "span",
    { class: "tools", hidden: true },
    this.#downloadAs("CSV"),
    this.#downloadAs("Parquet"),
  );
  #result = new Panel("result", "Result", this.#summary, this.#downloads);
  #abort = new AbortController();
  /** The query whose result is shown. */
  #answered = "";
  #catalog;

  /** @param {import("./api.js").Catalog} catalog */
  constructor(catalog) {
    // The stored count of accounts includes plays, so an MVPD's tables lack it.
    const usable = Object.entries(EXAMPLES).filter(
      ([, sql]) => !(catalog.mvpd_client && sql.includes("unique_accounts")),
    );
    this.#catalog = catalog;
    this.#editor.value = drafts.get(catalog) ?? usable[0][1];
    const query = new Panel("query", "Query");
    const run = el("button", { class: "button primary", onclick: () => this.#run() }, "Run");
    const hint = el("span", { class: "meaning" }, "Ctrl or ⌘ + Enter. Read-only.");
    fill(query.body, this.#editor, el("footer", {}, run, this.#stop, hint));
    fill(this.#result.body, nothing("Run a query, or choose an example."));

    const examples = new Panel("examples", "Examples");
    const choices = usable.map(([title, sql]) => {
      const onclick = () => {
        this.#editor.value = sql;
        this.#editor.scrollIntoView({ block: "nearest" });
        this.#run();
      };
      return el("button", { class: "entry", onclick }, title);
    });
    fill(examples.body, ...choices);

    const tables = new Panel("tables", "Tables");
    tables.load(
      () => get("v1/sql/tables"),
      (answer) =>
        fill(
          tables.body,
          ...answer.tables.map((/** @type {Table} */ table) => this.#describe(table)),
        ),
    );
    this.element = el(
      "div",
      { class: "console" },
      el("h1", { class: "spoken" }, "SQL"),
      el("div", { class: "stack" }, query.element, this.#result.element),
      el("div", { class: "stack" }, examples.element, tables.element),
    );
  }

  /**
   * A query that came in a link is shown, and never run automatically.
   * @param {import("./view.js").View} view
   */
  show(view) {
    if (view.sql) this.#editor.value = view.sql;
  }

  close() {
    drafts.set(this.#catalog, this.#editor.value);
    this.#abort.abort();
  }

  async #run() {
    const sql = this.#editor.value;
    const address = href({ sql: sql.length <= MOST_IN_URL ? sql : "" });
    if (address !== location.pathname + location.search) history.pushState(null, "", address);
    this.#abort.abort();
    const abort = (this.#abort = new AbortController());
    const started = performance.now();
    this.#stop.hidden = false;
    this.#downloads.hidden = true;
    this.#summary.textContent = "Running…";
    /** @type {() => Promise<Record<string, unknown>[] | HTMLElement>} */
    const ask = () =>
      runSql(sql, "json", abort.signal)
        .then(async (response) => JSON.parse(await response.text(), keepLongNumbers))
        .catch((error) =>
          wasAbandoned(error)
            ? nothing("Stopped.")
            : el("pre", { class: "sql-error", role: "alert" }, causeOf(error)),
        );
    await this.#result.load(ask, (rows) => {
      this.#stop.hidden = true;
      this.#summary.textContent = "";
      if (!Array.isArray(rows)) return fill(this.#result.body, rows);
      const total = `${count(rows.length)} ${rows.length === 1 ? "row" : "rows"}`;
      const cut = rows.length > MOST_SHOWN ? `First ${count(MOST_SHOWN)} of ` : "";
      this.#summary.textContent = `${cut}${total} in ${latency(performance.now() - started)}`;
      this.#answered = sql;
      this.#downloads.hidden = false;
      fill(this.#result.body, rows.length ? grid(rows.slice(0, MOST_SHOWN)) : nothing("No rows."));
    });
  }

  /** @param {string} format */
  #downloadAs(format) {
    const extension = format.toLowerCase();
    const download = async () =>
      save([await (await runSql(this.#answered, extension)).blob()], `esm-query.${extension}`);
    return downloadButton("the result", download, format);
  }

  /** @param {Table} table */
  #describe({ name, description, columns }) {
    const entries = columns.map((column) => {
      const onclick = () => {
        const { selectionStart, selectionEnd } = this.#editor;
        this.#editor.setRangeText(column.name, selectionStart, selectionEnd, "end");
        this.#editor.focus();
      };
      const attributes = { class: "entry", title: column.description, onclick };
      return el("button", attributes, el("code", {}, column.name), el("small", {}, column.type));
    });
    const summary = el("summary", {}, el("code", {}, name), el("small", {}, description));
    return el("details", {}, summary, ...entries);
  }
}

/**
 * Integers beyond 2^53 would lose their last digits as JavaScript numbers.
 * @param {string} _key
 * @param {unknown} value
 * @param {{source?: string}} [context]
 */
function keepLongNumbers(_key, value, context) {
  const isLong = Number.isInteger(value) && !Number.isSafeInteger(value);
  return isLong ? (context?.source ?? value) : value;
}

/** @param {Record<string, unknown>[]} rows */
function grid(rows) {
  const columns = [...new Set(rows.flatMap(Object.keys))].map((name) => ({
    name,
    kind: rows.some((row) => typeof row[name] === "number") ? "number" : "text",
  }));
  /** @type {(value: unknown, kind: string) => HTMLElement} */
  const cell = (value, kind) => {
    if (value === null || value === undefined) return el("td", { class: `${kind} null` }, "null");
    return el(
      "td",
      { class: kind },
      typeof value === "object" ? JSON.stringify(value) : `${value}`,
    );
  };
  const headings = columns.map(({ name, kind }) => el("th", { scope: "col", class: kind }, name));
  const lines = rows.map((row) =>
    el("tr", {}, ...columns.map(({ name, kind }) => cell(row[name], kind))),
  );
  return el(
    "div",
    { class: "scroller", tabindex: 0, role: "group", "aria-label": "Rows" },
    el(
      "table",
      { class: "grid" },
      el("thead", {}, el("tr", {}, ...headings)),
      el("tbody", {}, ...lines),
    ),
  );
}
