// The buttons that lead to the forms. They are there only while the daemon has a token.

import { forgetToken, isTokenKnown } from "./dialog.js";
import { $, patch } from "./dom.js";
import { askForNote } from "./note.js";
import { askForSilence, askToEnd, showSilences, silenceKey } from "./silences.js";
import { Zoom } from "./zoom.js";

const SAID_FOR_MS = 8000;

let present = null; // what `showWriting` was last given
let timer = null;

/** Waits for a form, shows what it has done, and refreshes the page. */
async function tell(asked) {
  const done = await asked;
  if (!done) return;
  patch($("done"), done);
  clearTimeout(timer);
  timer = setTimeout(() => patch($("done")), SAID_FOR_MS);
  present.refresh();
}

const note = (start, end) => tell(askForNote(present.instrument.name, present.channels, () => present.now, start, end));

$("add-note").addEventListener("click", () => note());
$("add-silence").addEventListener("click", () => tell(askForSilence(present.instrument.name, present.alerts.kinds, present.instrument.alerts)));
$("silences").addEventListener("click", ({ target }) => {
  const key = target.closest("button")?.parentNode.dataset.key;
  if (key) tell(askToEnd(present.alerts.silences.find((each) => silenceKey(each) === key)));
});
$("forget").addEventListener("click", () => {
  forgetToken();
  present.refresh();
});

/** `state` has the `instrument`, its `channels` and `alerts` once they are known, the daemon's `now`, and `refresh()`. */
export function showWriting(writable, state) {
  present = state;
  Zoom.onNote = writable ? note : null;
  $("actions").hidden = !(writable && state.channels && state.alerts);
  $("forget").hidden = !isTokenKnown();
  showSilences(state.alerts?.silences, writable);
}
