// The entitlement service, as a web app calls it. The demo server is open, so no token is sent.

export const REQUESTOR = "DEMO";

/**
 * @typedef {{id: string, displayName: string, isTempPass: boolean}} Provider
 * @typedef {{notAfter: number, attributes: Record<string, {value: unknown} | undefined>}} Profile
 * @typedef {{code: string, message: string, action: string, details?: string}} ErrorBody
 */

export class Refusal extends Error {
  /** @param {ErrorBody} body */
  constructor(body) {
    // The MVPD's own words, where it gave any, are the ones meant for the viewer.
    super(body.details ?? body.message);
    this.code = body.code;
  }
}

/**
 * @param {string} path
 * @param {RequestInit} [request]
 */
async function call(path, request) {
  const device = localStorage.getItem("device") ?? randomId();
  localStorage.setItem("device", device);
  const headers = new Headers({ "AP-Device-Identifier": `fingerprint ${btoa(device)}` });
  const email = localStorage.getItem("identity");
  if (email) headers.set("AP-TempPass-Identity", btoa(JSON.stringify({ email })));
  if (typeof request?.body === "string") headers.set("Content-Type", "application/json");

  const response = await fetch(`/api/v2/${REQUESTOR}/${path}`, { ...request, headers });
  const body = await response.json();
  if (!response.ok) throw new Refusal(body);
  return body;
}

/** @param {Uint8Array} bytes */
function hex(bytes) {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

function randomId() {
  return hex(crypto.getRandomValues(new Uint8Array(16)));
}

function thisPage() {
  return location.origin + location.pathname;
}

/** @param {string} email */
export async function setIdentity(email) {
  const text = new TextEncoder().encode(email.trim().toLowerCase());
  localStorage.setItem(
    "identity",
    hex(new Uint8Array(await crypto.subtle.digest("SHA-256", text))),
  );
}

export function forgetDevice() {
  for (const key of ["device", "identity"]) localStorage.removeItem(key);
}

/** @returns {Promise<Provider[]>} */
export async function providers() {
  return (await call("configuration")).requestor.mvpds;
}

/**
 * @param {string} mvpd
 * @returns {Promise<string | undefined>} Where the browser must go to log in, if anywhere.
 */
export async function beginLogin(mvpd) {
  const body = new URLSearchParams({
    mvpd,
    domainName: location.hostname,
    redirectUrl: thisPage(),
  });
  const next = await call("sessions", { method: "POST", body });
  return next.actionName === "authenticate" ? next.url : undefined;
}

/**
 * @param {string} mvpd
 * @returns {Promise<Profile | undefined>}
 */
export async function profile(mvpd) {
  return (await call(`profiles/${mvpd}`)).profiles[mvpd];
}

/**
 * @param {string} mvpd
 * @param {string} resource
 * @returns {Promise<string>} A media token.
 */
export async function authorize(mvpd, resource) {
  const body = JSON.stringify({ resources: [resource] });
  const [decision] = (await call(`decisions/authorize/${mvpd}`, { method: "POST", body }))
    .decisions;
  if (!decision.authorized) throw new Refusal(decision.error);
  return decision.token.serializedToken;
}

/**
 * @param {string} mvpd
 * @returns {Promise<string | undefined>} Where the browser must go to finish, if anywhere.
 */
export async function logOut(mvpd) {
  const query = new URLSearchParams({ redirectUrl: thisPage() });
  return (await call(`logout/${mvpd}?${query}`)).logouts[mvpd].url;
}
