// Starts the page: signs the viewer in if need be, then shows the tab that the URL names.

import { get, isSignedIn, signOut } from "./api.js";
import { Audience } from "./audience.js";
import { el, fill } from "./dom.js";
import { Live } from "./live.js";
import { Overview } from "./overview.js";
import { failure, nothing } from "./panel.js";
import { signInForm } from "./sign-in.js";
import { SqlConsole } from "./sql.js";
import { currentView, link, redirect } from "./view.js";
import { Viewers } from "./viewers.js";
import { Welcome } from "./welcome.js";
import { ZonePicker } from "./zone.js";

/** @typedef {import("./api.js").Catalog} Catalog */
/** @typedef {{element: HTMLElement, show(view: import("./view.js").View): void, close(): void}} Screen */

/** Any one of a tab's scopes opens it. */
const TABS = [
  { name: "overview", label: "Overview", scopes: ["reports"] },
  { name: "live", label: "Live", scopes: ["reports"] },
  { name: "audience", label: "Audience", scopes: ["reports"] },
  { name: "viewers", label: "Viewers", scopes: ["viewers", "sql"] },
  { name: "sql", label: "SQL", scopes: ["sql"] },
];

const [main, tabs, account, simulated] = ["main", "tabs", "account", "simulated"].map(
  (id) => /** @type {HTMLElement} */ (document.getElementById(id)),
);

/** @type {Catalog | undefined} */
let catalog;
/** @type {ZonePicker | undefined} */
let zones;
/** @type {{tab: string, screen: Screen} | undefined} */
let open;
/** Counts changes of screen, so that a slow one does not replace a later one. */
let turn = 0;

async function start() {
  try {
    const server = await get("v1/server");
    simulated.hidden = !server.simulated;
    if (!isSignedIn() && server.token_required) return askToSignIn("");
    catalog = /** @type {Catalog} */ (await get("v1/catalog"));
  } catch (error) {
    if (!main.querySelector("form")) present(failure(error, start));
    return;
  }
  const leave = () => {
    signOut();
    // The view may name a viewer or a tenant that is no business of the next client.
    history.replaceState(null, "", location.pathname);
    askToSignIn("");
  };
  zones = new ZonePicker(catalog.zone);
  fill(
    account,
    zones.element,
    catalog.client && el("b", {}, catalog.client),
    catalog.client && el("button", { class: "quiet", onclick: leave }, "Sign out"),
  );
  await route();
}

async function route() {
  if (!catalog) return;
  const { scopes } = catalog;
  const view = currentView();
  const allowed = TABS.filter((each) => each.scopes.some((scope) => scopes.includes(scope)));
  const tab = allowed.find(({ name }) => name === view.tab) ?? allowed[0];
  if (!tab)
    return present(
      nothing("This client has none of the scopes reports, viewers and sql. Sign in with another."),
    );
  if (tab.name !== view.tab) return redirect({ tab: tab.name });
  const links = allowed.map(({ name, label }) =>
    link({ tab: name }, { "aria-current": name === tab.name && "page", "data-key": name }, label),
  );
  fill(tabs, ...links);
  zones?.show(view, tab.name !== "sql");
  document.title = `${tab.label} · esm`;
  const mine = ++turn;
  if (open?.tab !== tab.name) {
    main.setAttribute("aria-busy", "true");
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
  main.removeAttribute("aria-busy");
  open.screen.show(view);
}

/**
 * @param {string} tab
 * @param {Catalog} allowed
 * @returns {Promise<Screen>}
 */
async function screenFor(tab, allowed) {
  if (tab === "sql") return new SqlConsole(allowed);
  if (tab === "viewers") return new Viewers(allowed);
  const span = await get("v1/span");
  if (span.newest) {
    if (tab === "live") return new Live(allowed);
    return tab === "audience" ? new Audience(allowed, span) : new Overview(allowed, span);
  }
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
  fill(tabs);
  fill(account);
  present(signInForm(reason, start));
  document.querySelector("dialog")?.close();
}

addEventListener("popstate", route);
addEventListener("signedout", () => askToSignIn("Your session has ended. Sign in again."));
start();
