// The daemon's own state: its connection, its queues and its troubles.

import { alertCard } from "./alerts.js";
import { Refused } from "./api.js";
import { $, h, patch } from "./dom.js";
import { count, stamp } from "./format.js";

const QUEUES = [
  { key: "received", name: "received", meaning: "Distinct messages journalled", always: true },
  { key: "backlog", name: "backlog", meaning: "Messages that have no result yet", always: true },
  { key: "outbox", name: "outbox", meaning: "Batches waiting for InfluxDB", always: true },
  { key: "quarantine", name: "quarantine", meaning: "Messages that could not be read", always: true, bad: true },
  { key: "days_waiting", name: "days to settle", meaning: "Closed days that are not yet settled" },
  { key: "notifications", name: "to notify", meaning: "Notifications waiting to be delivered" },
];

function troubles({ troubles, reload_error, rejected_lines, rejected_reason }) {
  const trouble = (severity, title, detail) =>
    h("article", { class: `alert ${severity}`, "data-key": title }, h("h3", {}, title), h("p", {}, detail));
  return [
    Object.entries(troubles).map(([part, seen]) => trouble("critical", `Trouble: ${part}`, seen)),
    reload_error && trouble("warning", "The configuration was not reloaded, and the old one stays", reload_error),
    rejected_lines > 0 && trouble("warning", `Lines that InfluxDB refused: ${count(rejected_lines)}`, rejected_reason),
  ];
}

export function showDaemon({ daemon, alerts, simulated, time, version }) {
  const queue = ({ key, name, meaning, always, bad }) =>
    (always || daemon[key] > 0) &&
    h("li", { "data-key": key, title: meaning, class: bad && daemon[key] ? "warning" : null }, `${name} `, h("b", {}, count(daemon[key])));
  patch($("daemon"),
    h("li", { class: daemon.connected ? "ok" : "critical", title: "The connection to the MQTT broker" },
      h("i", { class: "lamp" }), h("b", {}, daemon.connected ? "subscribed" : "not subscribed")),
    QUEUES.map(queue));
  patch($("troubles"), alerts.filter((alert) => !alert.instrument).map(alertCard), troubles(daemon));
  patch($("clock"), `${stamp(time)} UTC`);
  patch($("version"), `aodstream ${version}`);
  $("simulated").hidden = !simulated;
}

/** `error` is null while the daemon answers. `status` is the last that it gave, if any. */
export function showReach(error, status) {
  document.body.classList.toggle("stale", Boolean(error));
  patch($("unreachable"), error && [
    h("b", {}, error instanceof Refused ? `The daemon cannot answer: ${error.message}. ` : "The daemon cannot be reached. "),
    status && `What you see is from ${stamp(status.time)} UTC. `,
    "Trying again…",
  ]);
}
