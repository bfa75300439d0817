// A form that writes to the daemon, in a dialog. It asks for the token, which this device may remember.

import { withCode } from "./alerts.js";
import { Refused, post } from "./api.js";
import { h, patch } from "./dom.js";

const TOKEN_KEY = "aodstream token";

let typed = ""; // kept until the page is closed

/** Runs `use` on the browser's storage, which a private window may refuse. */
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

const knownToken = () => typed || withStorage((storage) => storage.getItem(TOKEN_KEY)) || "";

export const isTokenKnown = () => Boolean(knownToken());

export function forgetToken() {
  typed = "";
  withStorage((storage) => storage.removeItem(TOKEN_KEY));
}

export const field = (name, control) => h("label", { class: "field" }, h("span", {}, name), control);
export const tick = (control, text) => h("label", { class: "tick" }, control, text);

/**
 * Opens a dialog with these `fields`. Its button `action` posts `body()` to `path`. `names` gives the form's own word
 * for a key that an error mentions. Resolves with the daemon's answer, or with null if the dialog is closed first.
 */
export function ask({ title, fields, action, path, body, names = {} }) {
  // It has no name, so that no browser can put it into an address.
  const token = h("input", { type: "password", autocomplete: "current-password", autocapitalize: "none", spellcheck: false });
  const remember = h("input", { type: "checkbox" });
  const login = h("div", { class: "stack" }, field("Token", token), tick(remember, "Remember it on this device"));
  const problem = h("p", { class: "problem", role: "alert" });
  const [cancel, submit] = [h("button", { type: "button" }, "Cancel"), h("button", { class: "main" }, action)];
  const form = h("form", {}, h("h3", {}, title), fields, login, problem, h("div", { class: "controls" }, cancel, submit));
  const dialog = h("dialog", { "aria-label": title }, form);
  const askForToken = (wanted) => ([login.hidden, token.required] = [!wanted, wanted]);
  let answer = null;

  async function send() {
    const given = login.hidden ? knownToken() : token.value.trim();
    if (/[^ -~]/.test(given)) throw new Refused("the token is wrong", 401); // an HTTP header cannot carry such characters
    answer = await post(path, body(), given);
    typed = given;
    if (remember.checked) withStorage((storage) => storage.setItem(TOKEN_KEY, given));
    dialog.close();
  }

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    submit.disabled = true;
    patch(problem);
    try {
      await send();
    } catch (error) {
      const lost = "The daemon did not answer. Check whether your entry was saved before you send it again.";
      const reason = error.message.replace(/`\w+`/g, (key) => names[key] ?? key);
      patch(problem, error instanceof Refused ? withCode(`Not saved: ${reason}.`) : lost);
      if (error.status === 401) {
        forgetToken();
        askForToken(true);
        token.select();
      }
    }
    submit.disabled = false;
  });
  cancel.addEventListener("click", () => dialog.close());
  askForToken(!knownToken());
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    dialog.remove();
    resolve(answer);
  }));
}
