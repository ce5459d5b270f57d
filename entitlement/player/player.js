// The demo player's page: a provider picker, a few titles, and the report that its events reach.

import * as service from "./service.js";

const TITLES = [
  { name: "Evening Bulletin", channel: "News", rating: "tv-g" },
  { name: "Cup Final", channel: "Sport", rating: "tv-pg" },
  { name: "Night Shift", channel: "Drama", rating: "tv-ma" },
  { name: "The Long Harbour", channel: "Premium", rating: "tv-14" },
];

const STEPS = {
  authnr: "Sent to log in",
  authnp: "Came back logged in",
  authng: "Login collected",
  authnf: "Login failed",
  authzr: "Authorization sought",
  authzg: "Permitted",
  authzf: "Denied",
  authzrej: "Throttled",
  shauthzg: "Played",
};

const REPORT_EVERY_MS = 1000;

/** @type {service.Provider[]} */
let providers = [];

/** @param {string} id */
function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`The page has no #${id}`);
  return element;
}

/**
 * @param {string} headline
 * @param {string} [detail]
 * @param {"playing" | "refused" | ""} [mood]
 */
function show(headline, detail = "", mood = "") {
  byId("screen").className = mood;
  byId("headline").textContent = headline;
  byId("detail").textContent = detail;
}

/**
 * Runs a viewer's action, and shows any error on the page.
 * @param {() => Promise<void>} action
 */
function attempt(action) {
  action().catch((error) => {
    if (error instanceof service.Refusal)
      show("Denied", `${error.message} (${error.code})`, "refused");
    else show("That did not work", String(error), "refused");
  });
}

/**
 * @param {string} label
 * @param {string} note
 * @param {() => Promise<void>} action
 */
function choice(label, note, action) {
  const [button, small] = [document.createElement("button"), document.createElement("small")];
  small.textContent = note;
  button.append(label, small);
  button.addEventListener("click", () => attempt(action));
  return button;
}

function currentProvider() {
  return providers.find(({ id }) => id === localStorage.getItem("provider"));
}

/**
 * @param {service.Provider} provider
 * @returns {Promise<string | undefined>} Nothing, if the viewer is not logged in.
 */
async function accountStatusAt(provider) {
  let profile;
  try {
    profile = await service.profile(provider.id);
  } catch (error) {
    if (error instanceof service.Refusal && provider.isTempPass) return error.message;
    throw error;
  }
  if (!profile) return undefined;
  const left = profile.attributes.remaining_resources;
  if (left) return `Titles left: ${left.value}.`;
  const end = new Date(profile.notAfter).toLocaleString();
  return provider.isTempPass ? "The time runs from your first play." : `Logged in until ${end}.`;
}

/** @returns {Promise<boolean>} Whether the viewer has a login or a pass. */
async function refresh() {
  const provider = currentProvider();
  const accountStatus = provider && (await accountStatusAt(provider));
  byId("picker").hidden = Boolean(accountStatus);
  byId("account").hidden = !accountStatus;
  byId("provider").textContent = provider?.displayName ?? "";
  byId("account-status").textContent = accountStatus ?? "";
  return Boolean(accountStatus);
}

/** @param {service.Provider} provider */
async function select(provider) {
  localStorage.setItem("provider", provider.id);
  await service.setIdentity(/** @type {HTMLInputElement} */ (byId("email")).value);
  const login = await service.beginLogin(provider.id);
  if (login) location.assign(login);
  else if (await refresh()) show("Choose a title");
}

/** @param {(typeof TITLES)[number]} title */
async function play({ name, channel, rating }) {
  const resource =
    `<rss version="2.0" xmlns:media="http://search.yahoo.com/mrss/"><channel><title>${channel}</title>` +
    `<item><title>${name}</title><media:rating scheme="urn:v-chip">${rating}</media:rating></item>` +
    `</channel></rss>`;
  try {
    const token = await service.authorize(currentProvider()?.id ?? "", resource);
    const stream = await fetch("/demo/stream", {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ token, resource }),
    });
    if (!stream.ok) throw new Error(`The stream server says ${await stream.text()}`);
    show(`Playing ${name}`, "The stream server verified a media token, and used it up.", "playing");
  } finally {
    await refresh();
  }
}

async function logOut() {
  const atMvpd = await service.logOut(currentProvider()?.id ?? "");
  localStorage.removeItem("provider");
  location.assign(atMvpd ?? location.pathname);
}

async function followReport() {
  const cells = Object.entries(STEPS).map(([event, label]) => {
    const row = /** @type {HTMLTableSectionElement} */ (byId("counts")).insertRow();
    row.append(Object.assign(document.createElement("th"), { scope: "row", textContent: label }));
    return { event, cell: row.insertCell() };
  });
  for (;;) {
    try {
      const response = await fetch(`/esm/v3/event?where.requestor-id=${service.REQUESTOR}`);
      /** @type {{report: {event: string, count: string}[]}} */
      const { report } = await response.json();
      for (const { event, cell } of cells) {
        cell.textContent = report.find((row) => row.event === event)?.count ?? "0";
      }
    } catch {
      for (const { cell } of cells) cell.textContent = "?";
    }
    await new Promise((resume) => setTimeout(resume, REPORT_EVERY_MS));
  }
}

async function start() {
  providers = await service.providers();
  for (const provider of providers) {
    const note = provider.isTempPass ? "Temp Pass" : "Log in by SAML";
    byId("providers").append(choice(provider.displayName, note, () => select(provider)));
  }
  for (const title of TITLES) {
    const note = `${title.channel}, ${title.rating.toUpperCase()}`;
    byId("titles").append(choice(title.name, note, () => play(title)));
  }
  if (await refresh()) show("Choose a title");
  else if (currentProvider()) show("Not logged in", "Choose a provider to try again.");
}

byId("logout").addEventListener("click", () => attempt(logOut));
byId("new-device").addEventListener("click", () => {
  service.forgetDevice();
  localStorage.removeItem("provider");
  location.reload();
});
attempt(start);
attempt(followReport);
