// Polls the daemon, and hands each part of the page what it shows.

import { showFiring, showHistory, showLogbook } from "./alerts.js";
import { Feed, Refused } from "./api.js";
import { showCalendar } from "./calendar.js";
import { channelsOf, onToggle } from "./channels.js";
import { showDaemon, showReach } from "./daemon.js";
import { showDay } from "./day.js";
import { $, onChange, patch } from "./dom.js";
import { showDrift } from "./drift.js";
import { showFleet, showHeading, worstFirst } from "./fleet.js";
import { link, route } from "./route.js";

const POLL_MS = 2000;

const [status, alerts, notes, days, day] = Array.from({ length: 5 }, () => new Feed());
let hiddenChannels = new Set();
let dayShown = null; // stays up while another day of the same instrument loads, so that nothing jumps
let failure = null;
let timer = null;
let round = 0;

const chosenInstrument = () => status.value?.instruments.find(({ name }) => name === route().instrument);
const chosenPeriod = () => (route().date ? route() : days.value?.at(-1));

/** Point the feeds at what the URL asks for, as far as is known yet. */
function aim() {
  const first = !route().instrument && status.value && worstFirst(status.value.instruments)[0];
  if (first) history.replaceState(null, "", link(first.name));
  const name = chosenInstrument() && encodeURIComponent(route().instrument);
  alerts.point(name && `alerts?instrument=${name}`);
  notes.point(name && `notes?instrument=${name}`);
  if (days.point(name && `instruments/${name}/days`)) [hiddenChannels, dayShown] = [new Set(), null];
  const period = name && chosenPeriod();
  day.point(period && `instruments/${name}/days/${encodeURIComponent(period.date)}?body=${period.body}`);
  if (day.value || day.refusal || !period) dayShown = day.value;
}

const drawCalendar = onChange(showCalendar);
const drawHistory = onChange(showHistory);
const drawLogbook = onChange(showLogbook);
const drawDay = onChange((shown, hidden) => showDay(shown, channelsOf(shown, null, hidden)));
const drawDrift = onChange((all, shown, hidden, span) => showDrift(all, channelsOf(shown, all, hidden), span));

function whyNoDay({ name, station }) {
  if (day.refusal) return `${day.refusal}.`;
  if (days.value && !chosenPeriod()) return `No data yet. The daemon is waiting for ${name} at ${station} to publish.`;
  return "Loading…";
}

function drawInstrument(instrument) {
  const period = chosenPeriod();
  showHeading(instrument, status.value.time);
  showFiring(status.value.alerts.filter((alert) => alert.instrument === instrument.name));
  $("no-day").hidden = Boolean(dayShown);
  patch($("no-day"), whyNoDay(instrument));
  $("day").setAttribute("aria-busy", dayShown !== day.value);
  drawDay(dayShown, hiddenChannels);
  drawCalendar(instrument.name, days.value, period?.date, period?.body, !route().date);
  drawDrift(days.value, dayShown, hiddenChannels, Number($("drift-span").value));
  drawHistory(alerts.value?.history);
  drawLogbook(notes.value);
}

function draw() {
  aim();
  showReach(failure, status.value);
  if (!status.value) return;
  const [instrument, asked, firing] = [chosenInstrument(), route().instrument, status.value.alerts.length];
  document.title = `${firing ? `(${firing}) ` : ""}${instrument ? `${instrument.name} · ` : ""}aodstream`;
  showDaemon(status.value);
  showFleet(status.value, asked);
  $("instrument").hidden = !instrument;
  $("no-instrument").hidden = Boolean(instrument);
  if (instrument) drawInstrument(instrument);
  else patch($("no-instrument"), asked ? `There is no instrument “${asked}”.` : "No instrument is configured.");
}

/** Each step needs the one before it: the status names the instruments, and their days name the newest. */
async function poll() {
  clearTimeout(timer);
  if (document.hidden) return;
  const mine = ++round;
  for (const feeds of [[status], [days], [day, alerts, notes]]) {
    let error = null;
    try {
      await Promise.all(feeds.map((feed) => feed.refresh()));
      if (status.refusal) throw new Refused(status.refusal);
    } catch (caught) {
      error = caught;
    }
    if (mine !== round) return;
    const last = error || feeds.includes(day);
    if (last) [failure, timer] = [error, setTimeout(poll, POLL_MS)];
    draw();
    if (last) return;
  }
}

function toggle(name) {
  hiddenChannels = new Set(hiddenChannels);
  if (!hiddenChannels.delete(name)) hiddenChannels.add(name);
  draw();
}

onToggle($("channels"), toggle);
onToggle($("drift-channels"), toggle);
$("drift-span").addEventListener("change", draw);
document.addEventListener("visibilitychange", poll);
addEventListener("hashchange", () => {
  draw();
  poll();
});
status.point("status");
poll();
