// The channels' order and colours, and the legend that hides and shows them.

import { h, patch } from "./dom.js";

const SPECTRUM = ["#a259e6", "#4673f0", "#10a5c6", "#31a852", "#d6a309", "#f2711c", "#e2364d", "#a8604f"];

/** From violet to infrared by rank, so that channels close in wavelength can still be told apart. */
function colourOf(rank, total) {
  if (total === 1) return SPECTRUM[1];
  const at = (rank / (total - 1)) * (SPECTRUM.length - (total < SPECTRUM.length ? 2 : 1));
  if (total <= SPECTRUM.length) return SPECTRUM[Math.round(at)];
  const parts = (hex) => hex.match(/\w\w/g).map((part) => parseInt(part, 16));
  const [from, to] = [parts(SPECTRUM[Math.floor(at)]), parts(SPECTRUM[Math.ceil(at)])];
  return `rgb(${from.map((part, index) => Math.round(part + (to[index] - part) * (at % 1))).join(" ")})`;
}

/** `{name, nm, colour, shown}` by wavelength. Without a day to give wavelengths, the names set the order. */
export function channelsOf(day, days, hidden) {
  const named = (days ?? []).flatMap(({ response_pct = {}, langleys = [] }) =>
    [...Object.values(response_pct), ...langleys.map((line) => line.change_pct)].flatMap(Object.keys));
  const nm = (name) => day?.channels[name].wavelength_nm ?? null;
  const names = day ? Object.keys(day.channels) : [...new Set(named)];
  names.sort((a, b) => nm(a) - nm(b) || a.localeCompare(b, "en", { numeric: true }));
  return names.map((name, rank) => ({ name, nm: nm(name), colour: colourOf(rank, names.length), shown: !hidden.has(name) }));
}

export function showLegend(element, channels) {
  const button = ({ name, nm, colour, shown }) =>
    h("button", { type: "button", "data-key": name, "aria-pressed": shown, title: nm && `${nm.toFixed(1)} nm` },
      h("i", { class: "swatch", "--colour": colour }), name);
  patch(element, channels.map(button));
}

export function onToggle(element, toggle) {
  element.addEventListener("click", ({ target }) => {
    const button = target.closest("button");
    if (button) toggle(button.dataset.key);
  });
}
