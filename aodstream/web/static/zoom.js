// The stretch of time that a card's charts show, and the stretch that has been picked on them.
// On a chart of days, a date stands at its noon in UTC. Adding `solar` seconds gives the true time at the station.

import { h, patch } from "./dom.js";
import { DAY_S, date, exactStamp } from "./format.js";

const SHORTEST_S = 120;
const FEWEST_DAYS = 2;
const STEP = 2; // by which a button or a key zooms

const isoDate = (time) => new Date(time * 1000).toISOString().slice(0, 10);

export class Zoom {
  /** Is called with the true start and end of a stretch, to add a note. It is null while the page cannot write. */
  static onNote = null;

  #bar;
  #notable;
  #watchers = [];
  #key = null;
  #whole = null;
  #daily = false;
  #solar = 0;
  range = null; // null for the whole
  picked = null; // `range`, the `chart` that it was picked on, and whether the picking is `done`

  /** `bar` gets the buttons. Without `notable`, a picked stretch can only be zoomed into. */
  constructor(bar, { notable = true } = {}) {
    [this.#bar, this.#notable] = [bar, notable];
    const actions = {
      earlier: () => this.pan(-1), later: () => this.pan(1), in: () => this.scale(1 / STEP), out: () => this.scale(STEP), whole: () => this.show(null),
    };
    bar.addEventListener("click", ({ target }) => actions[target.closest("button")?.dataset.key]?.());
  }

  get takesNotes() {
    return this.#notable && Boolean(Zoom.onNote);
  }

  /** The first and last date that are shown, or null if that is the whole. */
  get dates() {
    const shift = this.#daily ? 0 : this.#solar;
    return this.range && { from: isoDate(this.range[0] - shift), to: isoDate(this.range[1] - shift - 1) };
  }

  watch(watcher) {
    this.#watchers.push(watcher);
  }

  /** Forget the zoom if the charts are now about something else. */
  about(key) {
    if (key !== this.#key) [this.#key, this.range, this.picked] = [key, null, null];
  }

  /** Sets the whole stretch that there is to show. A zoom is kept when a chart of days becomes one of times, and back. */
  fit(whole, daily, solar = 0) {
    if (daily !== this.#daily) [this.range, this.picked] = [this.range?.map((time) => time + (daily ? -solar : solar)) ?? null, null];
    [this.#whole, this.#daily, this.#solar] = [whole, daily, solar];
    this.range = this.#inside(this.range);
    this.#drawBar();
  }

  /** Widen a stretch to whole days on a chart of days, and keep it within the whole. */
  #inside(range) {
    if (!range) return null;
    const [first, last] = this.#whole;
    const rounded = (time) => (this.#daily ? Math.round(time / DAY_S) * DAY_S : time);
    const length = Math.max(rounded(range[1] - range[0]), this.#daily ? FEWEST_DAYS * DAY_S : SHORTEST_S);
    if (length >= last - first) return null;
    const start = Math.min(Math.max(rounded((range[0] + range[1] - length) / 2), first), last - length);
    return [start, start + length];
  }

  show(range) {
    [this.range, this.picked] = [this.#inside(range), null];
    this.#changed(true);
  }

  /** Multiplies the length shown by `factor`, around the time `centre` or else the middle. */
  scale(factor, centre) {
    const [low, high] = this.range ?? this.#whole;
    const middle = centre ?? (low + high) / 2;
    this.show([middle - (factor * (high - low)) / 2, middle + (factor * (high - low)) / 2]);
  }

  pan(direction) {
    const step = this.range && Math.max((this.range[1] - this.range[0]) / 2, this.#daily ? DAY_S : 0);
    if (step) this.show(this.range.map((time) => time + direction * step));
  }

  /**
   * Picks the stretch between two times, in either order. On a chart of days it is the days between them, or else the
   * nearest day.
   */
  pick(chart, one, other, done) {
    let range = [Math.min(one, other), Math.max(one, other)];
    if (this.#daily) {
      const [first, last] = [Math.ceil(range[0] / DAY_S - 0.5), Math.floor(range[1] / DAY_S - 0.5)];
      const nearest = Math.floor((one + other) / 2 / DAY_S);
      range = first <= last ? [first * DAY_S, (last + 1) * DAY_S] : [nearest * DAY_S, (nearest + 1) * DAY_S];
    }
    this.picked = { chart, range, done };
    this.#changed(false);
  }

  unpick() {
    if (!this.picked) return;
    this.picked = null;
    this.#changed(false);
  }

  note() {
    Zoom.onNote(...this.picked.range.map((time) => time + (this.#daily ? this.#solar : 0)));
    this.unpick();
  }

  /** Returns a stretch in words. */
  said([start, end]) {
    if (this.#daily) return [...new Set([date(start), date(end - 1)])].join(" to ");
    const [from, to] = [start, end].map((time) => exactStamp(time).replace(/:\d\d (?=UTC)/, " ").split(" "));
    const sameDay = from.slice(0, 3).join() === to.slice(0, 3).join();
    return sameDay ? `${from[3]} to ${to[3]}` : [from, to].map(([day, month, , hours]) => `${day} ${month} ${hours}`).join(" to ");
  }

  #changed(moved) {
    this.#drawBar();
    for (const watcher of this.#watchers) watcher(moved);
  }

  #drawBar() {
    const { range } = this;
    const button = (key, sign, label, usable) =>
      h("button", { type: "button", "data-key": key, "aria-label": label, title: label, "aria-disabled": !usable }, sign);
    patch(this.#bar,
      h("small", {}, range ? this.said(range) : `Drag to zoom${this.takesNotes ? " or to add a note" : ""}`),
      range && button("earlier", "‹", "Move earlier", range[0] > this.#whole[0]),
      range && button("later", "›", "Move later", range[1] < this.#whole[1]),
      range && button("whole", "Reset", "Reset the zoom", true),
      button("out", "−", "Zoom out", range),
      button("in", "+", "Zoom in", true));
  }
}
