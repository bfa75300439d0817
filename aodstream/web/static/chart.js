// A plot that can be read and zoomed by mouse, finger or arrow keys, and that follows its size and the colour scheme.

import { h, patch } from "./dom.js";
import { nearest } from "./numbers.js";
import { Picker } from "./picking.js";
import { CLOUD, paint, within } from "./plot.js";

const STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20, Home: -Infinity, End: Infinity };
const ZOOMS = { "+": 1 / 2, "=": 1 / 2, "-": 2 };
const dark = matchMedia("(prefers-color-scheme: dark)");

export class Chart {
  #canvas = h("canvas", { tabindex: 0, role: "application", "aria-roledescription": "chart" });
  #empty = h("p", { class: "empty" });
  #cursor = h("div", { class: "cursor", hidden: "" });
  #tip = h("div", { class: "tip", role: "status", hidden: "" });
  #zoom;
  #picker;
  #whole = null; // the spec that was given
  #spec = null; // the part of it that the zoom shows
  #frame = null;
  #held = null; // the time being read; an index would move when a late point arrives
  #anchor = null; // the time at which Shift and the arrow keys began to pick

  /** The charts of a card share their `zoom`. */
  constructor(element, zoom) {
    const canvas = this.#canvas;
    element.append(canvas, this.#empty, this.#cursor, this.#tip);
    this.#zoom = zoom;
    this.#picker = new Picker(element, canvas, zoom, () => this.#frame);
    zoom.watch((moved) => (moved ? this.#draw() : this.#picker.draw()));
    for (const type of ["pointermove", "pointerdown"]) {
      canvas.addEventListener(type, (event) => this.#hold(this.#zoom.picked ? null : this.#frame?.time(event.offsetX)));
    }
    canvas.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.#hold(null));
    canvas.addEventListener("pointercancel", () => this.#hold(null));
    canvas.addEventListener("blur", () => canvas.matches(":hover") || this.#hold(null));
    canvas.addEventListener("keydown", (event) => this.#press(event));
    document.addEventListener("pointerdown", (event) => event.target === canvas || this.#hold(null));
    new ResizeObserver(() => this.#draw()).observe(element);
    dark.addEventListener("change", () => this.#draw());
  }

  /** Shows a `spec` as `paint` takes it, with a `label`, a text for when it is `empty`, and `describe(index)` for the tooltip. */
  show(spec) {
    this.#whole = spec;
    this.#canvas.setAttribute("aria-label", `${spec.label}. The arrow keys read the values, with Shift they pick a stretch, and plus and minus zoom.`);
    this.#draw();
  }

  #draw() {
    if (!this.#whole) return;
    const spec = (this.#spec = within(this.#whole, this.#zoom.range));
    if (!(this.#held >= spec.x[0] && this.#held <= spec.x.at(-1))) this.#held = null;
    this.#frame = paint(this.#canvas, spec);
    this.#empty.textContent = spec.zoomed && spec.series.length ? "Nothing in this stretch." : spec.empty;
    this.#empty.hidden = Boolean(this.#frame);
    this.#picker.draw();
    this.#hold(this.#held);
  }

  #press(event) {
    if (event.altKey || event.metaKey || event.ctrlKey) return;
    if (event.key === "Escape") {
      this.#hold(null);
      this.#zoom.unpick();
    }
    if (Object.hasOwn(ZOOMS, event.key) && (this.#frame || this.#zoom.range)) this.#zoom.scale(ZOOMS[event.key], this.#held);
    if (!Object.hasOwn(STEPS, event.key) || !this.#frame) return;
    event.preventDefault();
    const { x } = this.#spec;
    const step = STEPS[event.key];
    const from = this.#held != null ? nearest(x, this.#held) : step > 0 ? -1 : x.length;
    const to = x[Math.min(Math.max(from + step, 0), x.length - 1)];
    if (this.#zoom.picked?.chart !== this.#picker || this.#held == null) this.#anchor = this.#held ?? to;
    if (event.shiftKey) this.#zoom.pick(this.#picker, this.#anchor, to, true);
    else this.#zoom.unpick();
    this.#hold(to);
  }

  /** Puts the cursor and the tooltip on the point nearest to `time`, or hides them if it is null. */
  #hold(time) {
    const [frame, spec, tip] = [this.#frame, this.#spec, this.#tip];
    this.#held = null;
    tip.hidden = this.#cursor.hidden = time == null || !frame;
    if (tip.hidden) return;
    const index = nearest(spec.x, time);
    this.#held = spec.x[index];
    const x = frame.x(this.#held);
    const ring = ({ y, colour, kinds }) =>
      y[index] != null &&
      h("i", { "--y": `${frame.y(y[index])}px`, "--colour": kinds?.[index] === CLOUD ? "var(--cloud)" : colour });
    patch(this.#cursor, spec.series.map(ring));
    patch(tip, spec.describe(spec.first + index));
    const width = this.#canvas.clientWidth;
    const beside = x > width / 2 ? x - 14 - tip.offsetWidth : x + 14;
    this.#cursor.style.left = `${x}px`;
    tip.style.left = `${Math.max(Math.min(beside, width - tip.offsetWidth), 0)}px`;
  }
}

/** A row of charts, each under its caption. Only those in the last call of `show` are visible. */
export class Panels {
  #element;
  #zoom;
  #panels = new Map();

  constructor(element, zoom) {
    [this.#element, this.#zoom] = [element, zoom];
  }

  /**
   * Shows a chart for each spec that is not false. Besides a chart's own fields, a spec has a `key`, a `title`, a `unit`,
   * a sentence `about` it, and `legend` if the caption is to name its series.
   */
  show(specs) {
    const wanted = specs.filter(Boolean);
    for (const [key, { element }] of this.#panels) element.hidden = !wanted.some((spec) => spec.key === key);
    this.#element.hidden = !wanted.length;
    wanted.forEach((spec, order) => {
      const { element, chart } = this.#panel(spec.key);
      const named = ({ name, colour }) => h("small", { class: "named" }, h("i", { class: "swatch", "--colour": colour }), name);
      element.style.order = order;
      patch(element.firstChild, `${spec.title} `, h("small", {}, spec.unit), spec.legend && spec.series.map(named));
      patch(element.lastChild, spec.about);
      chart.show({ label: spec.title, ...spec });
    });
  }

  #panel(key) {
    if (!this.#panels.has(key)) {
      const area = h("div", { class: "chart" });
      const element = h("figure", { "data-panel": key }, h("figcaption"), area, h("p", { class: "hint" }));
      this.#element.append(element);
      this.#panels.set(key, { element, chart: new Chart(area, this.#zoom) });
    }
    return this.#panels.get(key);
  }
}

/** Returns the content of a tooltip, from rows of `{colour, name, value, beside, note}`. */
export function reading(title, remark, rows) {
  const row = ({ colour, name, value, beside, note }) =>
    h("tr", {},
      h("th", {}, h("i", { class: "swatch", "--colour": colour }), name),
      h("td", {}, value),
      h("td", { class: "beside" }, beside),
      h("td", { class: "note" }, note));
  return [h("strong", {}, title), remark && h("p", {}, remark), h("table", {}, rows.map(row))];
}
