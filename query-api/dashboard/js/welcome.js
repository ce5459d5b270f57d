// What a server without events shows: how to send the first. It is replaced when one arrives.

import { get, now } from "./api.js";
import { el } from "./dom.js";

export class Welcome {
  #poll;

  /**
   * @param {import("./api.js").Catalog} catalog
   * @param {() => void} onFirstEvent
   */
  constructor(catalog, onFirstEvent) {
    const server = new URL(".", location.href).href.replace(/\/$/, "");
    const fields = {
      time: new Date(now()).toISOString(),
      event: "authz_granted",
      requestor_id: catalog.requestors?.[0] ?? "TEST",
      mvpd: catalog.mvpds?.[0] ?? "TestTV",
      user_id: "viewer-1",
    };
    const event = JSON.stringify(fields, null, 2).replaceAll("\n", "\n  ");
    const curl = [
      `curl ${server}/v1/events`,
      ...(catalog.client ? ['-H "Authorization: Bearer $TOKEN"'] : []),
      "-H 'Content-Type: application/json'",
      `-d '${event.replaceAll("'", "\\u0027")}'`,
    ];
    const needs = catalog.client ? " The token is that of a client with the ingest scope." : "";
    this.element = el(
      "section",
      { class: "panel doorway roomy" },
      el("h1", {}, "No events yet"),
      el("p", { class: "freshness" }, "Listening. This page opens when the first one arrives."),
      recipe(
        "Send one",
        `Each event says what happened, when, and to which brand.${needs}`,
        curl.join(" \\\n  "),
      ),
      recipe(
        "Bring your history",
        "From JSON Lines, CSV or Parquet. Importing a file twice counts nothing twice.",
        `esm import events.jsonl --url ${server}`,
      ),
      recipe(
        "Or look around first",
        "Ninety days of simulated viewers, kept apart from your own data.",
        "esm demo --listen 127.0.0.1:8081",
      ),
    );
    this.#poll = setInterval(async () => {
      // A server that is restarting will answer a later poll.
      const span = await get("v1/span").catch(() => null);
      if (span?.newest && this.element.isConnected) onFirstEvent();
    }, 2000);
  }

  show() {}

  close() {
    clearInterval(this.#poll);
  }
}

/**
 * @param {string} title
 * @param {string} explanation
 * @param {string} command
 */
function recipe(title, explanation, command) {
  const onclick = async () => {
    await navigator.clipboard.writeText(command);
    copy.textContent = "Copied";
  };
  // Browsers offer the clipboard only on HTTPS and on loopback.
  const copy = el("button", { class: "quiet", hidden: !isSecureContext, onclick }, "Copy");
  return el(
    "div",
    { class: "recipe" },
    el("header", {}, el("h2", {}, title), copy),
    el("p", { class: "meaning" }, explanation),
    el("pre", {}, command),
  );
}
