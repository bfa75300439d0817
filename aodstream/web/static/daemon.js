// The daemon's own state: its connection, its queues and its troubles.

import { alertCards, withCode } from "./alerts.js";
import { Refused } from "./api.js";
import { $, h, patch } from "./dom.js";
import { count, stamp } from "./format.js";

// These counts are shown while they are not zero: the NOTABLE in the header, and the ROUTINE in the footer.
const NOTABLE = [
  { key: "quarantine", name: "unreadable messages", meaning: "The command aodstream status gives the reasons", tone: "warning" },
  { key: "days_waiting", name: "days to compute", meaning: "Past days whose final results have yet to be computed" },
];
const ROUTINE = { received: "messages received", backlog: "to compute", outbox: "batches to send to InfluxDB", notifications: "notifications to send" };

/** Returns a card for each of the daemon's troubles that its own `alerts` do not already report. */
function troubles({ troubles, reload_error, rejected_lines, rejected_reason }, alerts) {
  const told = alerts.flatMap(({ evidence }) => evidence.causes ?? []);
  const trouble = (severity, title, detail) =>
    h("article", { class: `alert ${severity}`, "data-key": title }, h("h3", {}, title), h("p", {}, detail));
  return [
    Object.entries(troubles).map(([part, seen]) => !told.includes(part) && trouble("critical", `Trouble: ${part}`, seen)),
    reload_error && trouble("warning", "The configuration was not reloaded, and the old one stays", reload_error),
    rejected_lines > 0 && trouble("warning", `Lines that InfluxDB refused: ${count(rejected_lines)}`, rejected_reason),
  ];
}

/** Returns the card for data from a head that is not configured, with the block that would add it. */
function unknownSerial({ serial, model, station, remark, block }) {
  return h("article", { class: "alert info", "data-key": `serial ${station} ${serial}` },
    h("h3", {}, `Unknown serial ${serial} `, h("span", {}, [model, station && `at ${station}`].filter(Boolean).join(" "))),
    remark && h("p", {}, withCode(remark)),
    block && h("div", { class: "advice" }, h("pre", {}, block)));
}

export function showDaemon({ daemon, alerts, simulated, time, version, unknown_serials = [] }) {
  const notable = ({ key, name, meaning, tone }) =>
    daemon[key] > 0 && h("li", { "data-key": key, title: meaning, class: tone }, `${name} `, h("b", {}, count(daemon[key])));
  patch($("daemon"),
    h("li", { class: daemon.connected ? "ok" : "critical", title: "The connection to the MQTT broker" },
      h("i", { class: "lamp" }), h("b", {}, daemon.connected ? "receiving" : "not receiving")),
    NOTABLE.map(notable));
  patch($("queues"), Object.entries(ROUTINE).map(([key, name]) => daemon[key] > 0 && ` · ${count(daemon[key])} ${name}`));
  const own = alerts.filter((alert) => !alert.instrument);
  patch($("troubles"), own.flatMap(alertCards), troubles(daemon, own), unknown_serials.map(unknownSerial));
  patch($("clock"), stamp(time));
  patch($("version"), `aodstream ${version}`);
  $("simulated").hidden = !simulated;
}

/** Says so if the daemon does not answer. `error` is null while it does, and `status` is its last answer, if any. */
export function showReach(error, status) {
  document.body.classList.toggle("stale", Boolean(error));
  patch($("unreachable"), error && [
    h("b", {}, error instanceof Refused ? `The daemon cannot answer: ${error.message}. ` : "The daemon cannot be reached. "),
    status && `What you see is from ${stamp(status.time)}. `,
    "Trying again…",
  ]);
}
