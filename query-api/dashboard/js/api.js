// Calls the public API with the viewer's token. Every failure becomes an Error fit to be shown.

/** @typedef {Record<string, string>} Row */
/** @typedef {{name: string, description: string}} Entry */
/**
 * @typedef {object} Catalog
 * @property {string | null} client
 * @property {string[]} scopes
 * @property {string[] | null} requestors
 * @property {string[] | null} mvpds
 * @property {boolean} mvpd_client
 * @property {string} zone
 * @property {Entry[]} dimensions
 * @property {Entry[]} metrics
 * @property {{name: string, code: string}[]} events
 */
/** @typedef {{first: string | null, newest: string | null}} Span */

const TOKEN = "esm.token";
let clockError = 0;

/** The server's time, since a viewer's clock may be wrong. */
export const now = () => Date.now() - clockError;

export const isSignedIn = () => sessionStorage.getItem(TOKEN) !== null;

export const signOut = () => sessionStorage.removeItem(TOKEN);

/**
 * The secret is traded for a token and forgotten. The token lasts as long as the tab.
 * @param {string} id
 * @param {string} secret
 */
export async function signIn(id, secret) {
  const form = { grant_type: "client_credentials", client_id: id, client_secret: secret };
  const response = await reach("o/client/token", {
    method: "POST",
    body: new URLSearchParams(form),
  });
  if (response.status === 400) throw new Error("That client ID and secret do not match.");
  if (!response.ok) throw await refusal(response);
  sessionStorage.setItem(TOKEN, (await response.json()).access_token);
}

/**
 * A 401 also fires `signedout` on the window.
 * @param {string} path
 * @param {RequestInit} [init]
 */
export async function request(path, init = {}) {
  const headers = new Headers(init.headers);
  if (isSignedIn()) headers.set("Authorization", `Bearer ${sessionStorage.getItem(TOKEN)}`);
  const response = await reach(path, { ...init, headers });
  if (response.status === 401) {
    signOut();
    dispatchEvent(new Event("signedout"));
  }
  if (!response.ok) throw await refusal(response);
  return response;
}

/**
 * @param {string} path
 * @param {AbortSignal} [signal]
 * @returns {Promise<any>}
 */
export async function get(path, signal) {
  const response = await request(path, { signal, headers: { Accept: "application/json" } });
  return response.json();
}

/**
 * @param {string} sql
 * @param {string} format
 * @param {AbortSignal} [signal]
 */
export function runSql(sql, format, signal) {
  const headers = { "Content-Type": "application/json" };
  return request(`v1/sql?format=${format}`, {
    method: "POST",
    headers,
    body: JSON.stringify({ sql }),
    signal,
  });
}

/**
 * Hands a file to the browser as a download. A CSV gets a byte-order mark, without which Excel
 * garbles "Télé Nord".
 * @param {BlobPart[]} parts
 * @param {string} name
 */
export function save(parts, name) {
  const href = URL.createObjectURL(new Blob(name.endsWith(".csv") ? ["\uFEFF", ...parts] : parts));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * @param {string} path
 * @param {RequestInit} init
 */
async function reach(path, init) {
  const response = await fetch(path, { ...init, cache: "no-store" }).catch((error) => {
    if (init.signal?.aborted) throw error;
    throw new Error("The server cannot be reached. Check that esm is running, then try again.");
  });
  const error = Date.now() - Date.parse(response.headers.get("Date") ?? "");
  // The header is in whole seconds, and takes time to arrive.
  clockError = Math.abs(error) > 10_000 ? error : 0;
  return response;
}

/** @param {Response} response */
async function refusal(response) {
  const isOurs = response.headers.get("Content-Type")?.startsWith("text/plain");
  const text = isOurs ? (await response.text()).trim() : "";
  return new Error(text || `The server answered ${response.status}. Try again in a moment.`);
}
