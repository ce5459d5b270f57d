// Starts the page: signs the viewer in if need be, then shows the tab that the URL names.

import { get, isSignedIn, signOut } from "./api.js";
import { el, fill } from "./dom.js";
import { Live } from "./live.js";
import { Overview } from "./overview.js";
import { failure, nothing } from "./panel.js";
import { signInForm } from "./sign-in.js";
import { SqlConsole } from "./sql.js";
import { currentView, link } from "./view.js";
import { Welcome } from "./welcome.js";

/** @typedef {import("./api.js").Catalog} Catalog */
/** @typedef {{element: HTMLElement, show(view: import("./view.js").View): void, close(): void}} Screen */

const TABS = [
  { name: "overview", label: "Overview", scope: "reports" },
  { name: "live", label: "Live", scope: "reports" },
  { name: "sql", label: "SQL", scope: "sql" },
];

const [main, tabs, account] = ["main", "tabs", "account"].map(
  (id) => /** @type {HTMLElement} */ (document.getElementById(id)),
);

/** @type {Catalog | undefined} */
let catalog;
/** @type {{tab: string, screen: Screen} | undefined} */
let open;
/** Counts changes of screen, so that a slow one does not replace a later one. */
let turn = 0;

async function start() {
  try {
    if (!isSignedIn() && (await get("v1/server")).token_required) return askToSignIn("");
    catalog = /** @type {Catalog} */ (await get("v1/catalog"));
  } catch (error) {
    if (!main.querySelector("form")) present(failure(error, start));
    return;
  }
  const leave = () => {
    signOut();
    askToSignIn("");
  };
  fill(
    account,
    el(
      "span",
      { id: "zone", title: "Days and hours are those of this time zone" },
      catalog.zone.replaceAll("_", " "),
    ),
    catalog.client && el("b", {}, catalog.client),
    catalog.client && el("button", { class: "quiet", onclick: leave }, "Sign out"),
  );
  await route();
}

async function route() {
  if (!catalog) return;
  const { scopes } = catalog;
  const view = currentView();
  const allowed = TABS.filter(({ scope }) => scopes.includes(scope));
  const tab = allowed.find(({ name }) => name === view.tab) ?? allowed[0];
  if (!tab)
    return present(
      nothing("This client has neither the reports nor the sql scope. Sign in with another."),
    );
  const links = allowed.map(({ name, label }) =>
    link({ tab: name }, { "aria-current": name === tab.name && "page", "data-key": name }, label),
  );
  fill(tabs, ...links);
  document.title = `${tab.label} · esm`;
  const mine = ++turn;
  if (open?.tab !== tab.name) {
    try {
      const screen = await screenFor(tab.name, catalog);
      if (mine !== turn) return screen.close();
      present(screen.element);
      open = { tab: tab.name, screen };
    } catch (error) {
      if (mine === turn) present(failure(error, route));
      return;
    }
  }
  open.screen.show(view);
}

/**
 * @param {string} tab
 * @param {Catalog} allowed
 * @returns {Promise<Screen>}
 */
async function screenFor(tab, allowed) {
  if (tab === "sql") return new SqlConsole(allowed);
  const span = await get("v1/span");
  if (span.newest) return tab === "live" ? new Live(allowed) : new Overview(allowed, span);
  return new Welcome(allowed, () => {
    present(nothing("Loading…"));
    route();
  });
}

/** @param {HTMLElement} element */
function present(element) {
  turn += 1;
  open?.screen.close();
  open = undefined;
  fill(main, element);
  main.removeAttribute("aria-busy");
}

/** @param {string} reason */
function askToSignIn(reason) {
  catalog = undefined;
  document.querySelector("dialog")?.close();
  fill(tabs);
  fill(account);
  present(signInForm(reason, start));
}

addEventListener("popstate", route);
addEventListener("signedout", () => askToSignIn("Your session has ended. Sign in again."));
start();
