// Firing alerts, their history, and the logbook.

import { $, h, patch } from "./dom.js";
import { stamp, words } from "./format.js";

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const unbroken = (text) => text.replaceAll(" %", "\u00a0%");
/** Returns a text's parts, with those between backticks as `code` elements. */
export const withCode = (text) => text.split("`").map((part, index) => (index % 2 ? h("code", {}, part) : part));

const TOML_LINE = /^\s*(\[.*\]|#.*|[\w."-]+ = .*)\s*$/;

/** Returns a line of advice as a paragraph, or as a list if it is like `Check: 1. this  2. that`. */
function adviceLine(line) {
  const [lead, ...steps] = line.split(/(?:(?<=:) | {2})\d+\. /);
  if (!steps.length) return h("p", {}, withCode(line));
  return h("div", { class: "steps" }, h("b", {}, lead), h("ol", {}, steps.map((step) => h("li", {}, withCode(step)))));
}

/** Returns the elements of an alert's advice. Lines of TOML stay together and unchanged, so that they can be pasted. */
function advice(text) {
  const parts = [];
  for (const line of text.split("\n")) {
    const block = parts.at(-1)?.nodeName === "PRE" && parts.at(-1);
    if (!TOML_LINE.test(line)) parts.push(adviceLine(line));
    else if (block) block.textContent += `\n${line}`;
    else parts.push(h("pre", {}, line));
  }
  return parts;
}

/** Returns a card for each of an alert's faults. An older version's alert lists none, and makes one card itself. */
export function alertCards(alert) {
  const faults = alert.faults?.length ? alert.faults : [{ ...alert, seen: alert.evidence.seen }];
  return faults.map((fault) => {
    const quiet = [
      fault.muted_by && `muted by ${words(fault.muted_by)}`,
      alert.silenced_until && `silenced until ${stamp(alert.silenced_until)}`,
    ].filter(Boolean);
    const classes = `alert ${fault.severity}${quiet.length ? " quiet" : ""}`;
    return h("article", { class: classes, "data-key": `${alert.kind} ${fault.cause}` },
      h("header", {},
        h("span", { class: "state" }, fault.severity),
        h("h3", {}, `${capital(words(alert.kind))}: `, h("span", {}, unbroken(fault.summary))),
        quiet.map((text) => h("span", { class: "tag" }, text)),
        h("small", {}, `since ${stamp(fault.since)}`)),
      fault.seen && h("p", {}, withCode(fault.seen)),
      fault.advice && h("div", { class: "advice" }, advice(fault.advice)));
  });
}

export function showFiring(alerts) {
  patch($("firing"), alerts.flatMap(alertCards));
}

function showLog(element, items, entry, empty) {
  patch(element, items && (items.length ? items.map(entry) : h("li", { class: "empty" }, withCode(empty))));
}

export function showHistory(history) {
  const entry = (alert) => {
    const resolved = alert.state === "resolved";
    return h("li", { class: resolved ? "ok" : alert.severity, "data-key": `${alert.time} ${alert.kind} ${alert.summary}` },
      h("header", {},
        h("b", {}, capital(words(alert.kind))),
        h("span", { class: "state" }, resolved ? "resolved" : alert.update ? "changed" : alert.severity),
        alert.muted_by && h("span", { class: "tag" }, `muted by ${words(alert.muted_by)}`),
        h("small", {}, stamp(alert.time))),
      h("p", {}, unbroken(alert.summary)));
  };
  showLog($("history"), history, entry, "No alert has fired.");
}

export function showLogbook(notes, writable) {
  const entry = ({ number, kind, start, end, channels, text }) =>
    h("li", { "data-key": number },
      h("header", {},
        h("b", {}, capital(kind)),
        channels.length > 0 && h("span", { class: "tag" }, channels.join(", ")),
        h("small", {}, `no. ${number} · ${stamp(start)}`, end !== start && ` to ${stamp(end)}`)),
      text && h("p", {}, text));
  showLog($("logbook"), notes, entry, writable ? "No notes yet." : 'No notes yet. Add one with `aodstream note remark "…"`.');
}
