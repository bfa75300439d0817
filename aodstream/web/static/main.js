// Polls the daemon, and hands each part of the page what it shows.

import { showFiring, showHistory, showLogbook } from "./alerts.js";
import { Feed, Refused } from "./api.js";
import { channelsOf, headline, onToggle } from "./channels.js";
import { showDaemon, showReach } from "./daemon.js";
import { isUncalibrated, showDay } from "./day.js";
import { $, h, onChange, patch } from "./dom.js";
import { showFleet, worstFirst } from "./fleet.js";
import { seconds, useZone } from "./format.js";
import { showHeading } from "./heading.js";
import { meansZoom, showMeans, showSpanControls } from "./means.js";
import { showResponse } from "./response.js";
import { dayLink, instrumentLink, lead, link, route } from "./route.js";
import { showSite } from "./site.js";
import { plusDays, solarShift, spanOf } from "./spans.js";
import { showSuspected } from "./suspected.js";
import { showWriting } from "./writing.js";
import { DEVICE, UTC, stationZone } from "./zone.js";

const POLL_MS = 2000;
const HISTORY_BYTES_PER_MS = 10; // so a month's data are fetched at every poll, and ten years' once a minute
const HURRIED_POLLS = 3; // this many polls after a note fetch everything, while the daemon computes its days again

const [status, about, alerts, notes, day] = Array.from({ length: 5 }, () => new Feed());
const [means, points, response, site] = Array.from({ length: 4 }, () => new Feed(HISTORY_BYTES_PER_MS));
let hiddenChannels = new Set();
let view = null; // what the URL asks for, once it is known which days there are
let shown = {}; // `day`, `means`, `points` and `site` stay up while others of the same instrument load, so that nothing jumps
let failure = null;
let timer = null;
let round = 0;
let hurried = 0;

const chosenInstrument = () => status.value?.instruments.find(({ name }) => name === route().instrument);

/** Returns what to show: the body, the day, and the spans of the means and the response. It is null without data. */
function viewOf({ body: main, bodies }) {
  const body = [route().body, main, ...Object.keys(bodies)].find((each) => Object.hasOwn(bodies, each));
  if (!body) return null;
  const stored = bodies[body];
  const date = route().date ?? stored.last;
  const span = spanOf(route().span, route().of ?? date, stored);
  const to = span.to < stored.last ? span.to : stored.last;
  const back = $("response-span").value;
  const from = back === "all" ? stored.first : plusDays(to, 1 - Number(back));
  const solarOf = (each) => solarShift(chosenInstrument().longitude, bodies[each]?.by_night);
  return {
    body, stored, date, span, allPoints: route().points, solar: solarOf(body),
    responseSpan: { from: from > stored.first ? from : stored.first, to }, responseSolar: solarOf(main),
  };
}

/** The station's chart offers this instrument's wavelengths, and at first the one nearest to 500 nm. */
function siteQuery() {
  const select = $("site-nm");
  const all = channels().filter(({ nm }, rank, sorted) => nm !== sorted[rank - 1]?.nm); // twins are averaged
  const wanted = all.find(({ name }) => name === select.value) ?? headline(all, () => true);
  patch(select, all.map(({ name, nm }) => h("option", { value: name, "data-key": name }, `${Math.round(nm)} nm`)));
  select.value = wanted.name;
  return `body=${view.body}&nm=${wanted.nm}${$("site-span").value && `&days=${$("site-span").value}`}`;
}

/** Points each feed at what the URL asks for, as far as that is known yet. */
function aim() {
  const first = !route().instrument && status.value && worstFirst(status.value)[0];
  if (first) history.replaceState(null, "", instrumentLink(first.name));
  const name = chosenInstrument() && encodeURIComponent(route().instrument);
  alerts.point(name && `alerts?instrument=${name}`);
  notes.point(name && `notes?instrument=${name}`);
  if (about.point(name && `instruments/${name}`)) [hiddenChannels, shown] = [new Set(), {}];
  view = about.value && viewOf(about.value);
  const between = ({ from, to }) => `from=${from}&to=${to}`;
  day.point(view && `instruments/${name}/days/${view.date}?body=${view.body}`);
  means.point(view && `instruments/${name}/means?body=${view.body}&${between(view.span)}`);
  response.point(view && `instruments/${name}/response?${between(view.responseSpan)}`);
  meansZoom.about(view && `${name} ${view.body} ${view.span.kind} ${view.span.from}`);
  points.point(view?.allPoints ? `instruments/${name}/points?body=${view.body}&${between(meansZoom.dates ?? view.span)}` : null);
  site.point(view && `stations/${encodeURIComponent(chosenInstrument().station)}/means?${siteQuery()}`);
  if (site.value) shown.site = site.value;
  if (points.value || shown.span?.from !== view?.span.from || shown.span?.to !== view?.span.to) shown.points = points.value;
  if (day.value || day.refusal) shown.day = day.value;
  if (means.value) Object.assign(shown, { means: means.value, span: view.span });
}

const channels = () => channelsOf(about.value.wavelength_nm, hiddenChannels);

// Each of these draws only when an argument has changed. The URL is passed as one, because every link contains it.
const drawHistory = onChange(showHistory);
const drawLogbook = onChange(showLogbook);
const drawDay = onChange(() => showDay(shown.day, channels()));
const drawMeans = onChange(() => showMeans(shown, view, channels()));
const drawSite = onChange(() => showSite(shown.site, $("site-span").value));
const drawResponse = onChange(() => showResponse(response.value, view.responseSpan, view.responseSolar, about.value, notes.value, channels()));

function offerCsv(element, feed, fileName) {
  element.hidden = !feed.value;
  Object.assign(element, { href: `api/v1/${feed.path.replace("?", "/csv?")}`, download: `${about.value.name}_${fileName}.csv` });
}

function showDayControls() {
  const { earlier, later } = day.value ?? shown.day ?? {};
  const bodies = Object.entries(about.value.bodies);
  lead($("earlier"), earlier && dayLink(earlier));
  lead($("later"), later && dayLink(later));
  lead($("latest"), (route().date || route().of) && dayLink(null));
  if (document.activeElement !== $("picker") || $("picker").dataset.date !== view.date) $("picker").value = view.date;
  $("picker").dataset.date = view.date;
  $("body").hidden = bodies.length < 2;
  patch($("body"), bodies.map(([body, { by_night }]) => h("option", { value: body }, `${by_night ? "Nights" : "Days"}, ${body}`)));
  $("body").value = view.body;
}

function drawData() {
  const common = [about.value, hiddenChannels, location.hash, status.value.writable];
  $("no-day").hidden = Boolean(shown.day);
  patch($("no-day"), day.refusal ? `${day.refusal}.` : "Loading…");
  $("day").setAttribute("aria-busy", shown.day !== day.value);
  $("span-content").setAttribute("aria-busy", shown.means !== means.value);
  $("site-chart").setAttribute("aria-busy", shown.site !== site.value);
  showDayControls();
  showSpanControls(view.span, view.stored, view.allPoints);
  offerCsv($("day-csv"), day, view.date);
  offerCsv($("means-csv"), means, `${view.span.from}_${view.span.to}`);
  drawDay(shown.day, ...common);
  drawMeans(shown.means, shown.points, ...common);
  drawSite(shown.site, location.hash);
  drawResponse(response.value, notes.value, $("band").value, ...common);
}

function drawInstrument(instrument) {
  const uncalibrated = Boolean(shown.day) && isUncalibrated(shown.day);
  showHeading(instrument, about.value, uncalibrated, status.value);
  showWriting(status.value.writable, {
    instrument, channels: about.value && channels(), alerts: alerts.value, now: seconds(status.value.time), refresh: refreshAll,
  });
  showSuspected(instrument);
  showFiring(status.value.alerts.filter((alert) => alert.instrument === instrument.name));
  $("data").hidden = !view;
  $("response").hidden = uncalibrated && !about.value.calibrations.length;
  if (view) drawData();
  drawHistory(alerts.value?.history, about.value, location.hash);
  drawLogbook(notes.value, status.value.writable, about.value, location.hash);
}

function chooseZone() {
  const instrument = chosenInstrument();
  const station = instrument ? stationZone(about.value?.timezone, instrument.longitude, seconds(status.value.time)) : { ...DEVICE, label: "Station time" };
  const zones = { "": station, device: DEVICE, utc: UTC };
  patch($("zone"), Object.entries(zones).map(([value, { label }]) => h("option", { value }, label)));
  Object.assign($("zone"), { value: route().time, title: zones[route().time].detail ?? "" });
  useZone(zones[route().time]);
}

function draw() {
  aim();
  chooseZone();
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

/**
 * Refreshes the feeds in steps, each of which needs the last: the status names the instruments, and an instrument its
 * newest day.
 */
async function poll() {
  clearTimeout(timer);
  if (document.hidden) return;
  const mine = ++round;
  if (hurried > 0 && hurried--) for (const feed of [day, means, points, site, response]) feed.hurry();
  if (site.value && !site.value.reference_complete) site.hurry();
  for (const feeds of [[status], [about], [day, means, alerts, notes], [points], [site, response]]) {
    let error = null;
    try {
      await Promise.all(feeds.map((feed) => feed.refresh()));
      if (status.refusal) throw new Refused(status.refusal);
    } catch (caught) {
      error = caught;
    }
    if (mine !== round) return;
    const last = error || feeds.includes(response);
    if (last) [failure, timer] = [error, setTimeout(poll, POLL_MS)];
    draw();
    if (last) return;
  }
}

function refresh() {
  draw();
  poll();
}

function refreshAll() {
  hurried = HURRIED_POLLS;
  refresh();
}

function toggle(name) {
  hiddenChannels = new Set(hiddenChannels);
  if (!hiddenChannels.delete(name)) hiddenChannels.add(name);
  draw();
}

for (const id of ["channels", "means-channels", "response-channels"]) onToggle($(id), toggle);
$("picker").addEventListener("change", ({ target }) => target.value >= "1970" && location.assign(dayLink(target.value)));
$("body").addEventListener("change", ({ target }) => location.assign(link({ body: target.value, date: null })));
$("zone").addEventListener("change", ({ target }) => location.assign(link({ time: target.value || null })));
for (const id of ["response-span", "band", "site-nm", "site-span"]) $(id).addEventListener("change", refresh);
meansZoom.watch((moved) => moved && view?.allPoints && refresh());
document.addEventListener("visibilitychange", poll);
addEventListener("hashchange", refresh);
status.point("status");
poll();
