// Asks for a client's credentials, on a server that has clients.

import { signIn } from "./api.js";
import { el } from "./dom.js";
import { causeOf } from "./panel.js";

/**
 * @param {string} reason Why the viewer is asked again, if they are.
 * @param {() => void} onSignedIn
 */
export function signInForm(reason, onSignedIn) {
  const id = el("input", {
    name: "username",
    autocomplete: "username",
    autocapitalize: "off",
    required: true,
  });
  const secret = el("input", {
    name: "password",
    type: "password",
    autocomplete: "current-password",
    required: true,
  });
  const problem = el("p", { class: "problem", role: "alert" }, reason);
  const onsubmit = (/** @type {SubmitEvent} */ event) => {
    event.preventDefault();
    problem.textContent = "";
    signIn(id.value.trim(), secret.value.trim()).then(onSignedIn, (error) => {
      problem.textContent = causeOf(error);
      secret.select();
    });
  };
  queueMicrotask(() => id.focus());
  return el(
    "form",
    { class: "panel doorway", onsubmit },
    el("h1", {}, "Sign in"),
    el("p", { class: "meaning" }, "You will see the requestors or MVPDs of your client."),
    el("label", {}, "Client ID", id),
    el("label", {}, "Client secret", secret),
    problem,
    el("button", { class: "button primary" }, "Sign in"),
    el(
      "p",
      { class: "meaning" },
      "No client yet? Whoever runs this server makes one with ",
      el("code", {}, "esm client new"),
      ".",
    ),
  );
}
