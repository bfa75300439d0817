// The channels' order and colours, and the legend that hides and shows them.

import { h, patch } from "./dom.js";

const SPECTRUM = ["#a259e6", "#4673f0", "#10a5c6", "#31a852", "#d6a309", "#f2711c", "#e2364d", "#a8604f"];
const NOMINAL_NM = 5; // a channel's name that is this near to its wavelength is shown as the wavelength

/** Returns a colour from violet to red by the channel's rank, so that close wavelengths can still be told apart. */
function colourOf(rank, total) {
  if (total === 1) return SPECTRUM[1];
  const at = (rank / (total - 1)) * (SPECTRUM.length - (total < SPECTRUM.length ? 2 : 1));
  if (total <= SPECTRUM.length) return SPECTRUM[Math.round(at)];
  const parts = (hex) => hex.match(/\w\w/g).map((part) => parseInt(part, 16));
  const [from, to] = [parts(SPECTRUM[Math.floor(at)]), parts(SPECTRUM[Math.ceil(at)])];
  return `rgb(${from.map((part, index) => Math.round(part + (to[index] - part) * (at % 1))).join(" ")})`;
}

/** Returns `{name, nm, label, colour, shown}` for each channel, in order of wavelength. */
export function channelsOf(wavelengths, hidden) {
  const names = Object.keys(wavelengths);
  names.sort((a, b) => wavelengths[a] - wavelengths[b] || a.localeCompare(b, "en", { numeric: true }));
  return names.map((name, rank) => {
    const nm = wavelengths[name];
    const label = Math.abs(Number(name) - nm) <= NOMINAL_NM ? `${name} nm` : `${name} (${Math.round(nm)} nm)`;
    return { name, nm, label, colour: colourOf(rank, names.length), shown: !hidden.has(name) };
  });
}

/** Returns the channel for the headline figures: the nearest to 500 nm, preferring those that have values. */
export function headline(channels, hasValues) {
  const byNearness = [...channels].sort((a, b) => Math.abs(a.nm - 500) - Math.abs(b.nm - 500));
  return byNearness.find(({ name }) => hasValues(name)) ?? byNearness[0];
}

export function showLegend(element, channels) {
  const button = ({ name, nm, label, colour, shown }) =>
    h("button", { type: "button", "data-key": name, "aria-pressed": shown, title: `${nm.toFixed(1)} nm` },
      h("i", { class: "swatch", "--colour": colour }), label);
  patch(element, channels.map(button));
}

export function onToggle(element, toggle) {
  element.addEventListener("click", ({ target }) => {
    const button = target.closest("button");
    if (button) toggle(button.dataset.key);
  });
}
