// Lets the user pick a stretch of a chart by dragging across it, and offers to zoom into it or add a note.

import { h, patch } from "./dom.js";

const DRAG_PX = 8; // a shorter move is a tap, which reads a value

export class Picker {
  #shade = h("div", { class: "picked", hidden: "" });
  #menu = h("div", { class: "pick-menu", role: "group", "aria-label": "The picked stretch", hidden: "" });
  #canvas;
  #zoom;
  #frame;
  #pressedAt = null;
  #dragging = false;

  /** `frame()` gives the chart's present mapping of times to pixels. */
  constructor(element, canvas, zoom, frame) {
    [this.#canvas, this.#zoom, this.#frame] = [canvas, zoom, frame];
    element.append(this.#shade, this.#menu);
    canvas.addEventListener("pointerdown", (event) => this.#press(event));
    canvas.addEventListener("pointermove", (event) => this.#drag(event, false));
    canvas.addEventListener("pointerup", (event) => this.#drag(event, true));
    canvas.addEventListener("pointercancel", () => {
      if (this.#dragging) zoom.unpick();
      [this.#pressedAt, this.#dragging] = [null, false];
    });
    // Without this, the browser takes a quick drag for a fling, and swallows the next tap to stop it.
    canvas.addEventListener("touchmove", (event) => this.#dragging && event.cancelable && event.preventDefault(), { passive: false });
    canvas.addEventListener("dblclick", () => zoom.show(null));
    const actions = { zoom: () => zoom.show(zoom.picked.range), note: () => zoom.note(), close: () => zoom.unpick() };
    this.#menu.addEventListener("click", ({ target }) => {
      const action = actions[target.closest("button")?.dataset.key];
      if (!action) return;
      canvas.focus({ preventScroll: true }); // the button is about to go
      action();
    });
  }

  #press(event) {
    if (event.button || !event.isPrimary) return;
    this.#pressedAt = event.offsetX;
    this.#canvas.setPointerCapture(event.pointerId);
    this.#zoom.unpick();
  }

  #drag(event, done) {
    const frame = this.#frame();
    if (this.#pressedAt == null || !event.isPrimary) return;
    this.#dragging ||= Math.abs(event.offsetX - this.#pressedAt) > DRAG_PX;
    const time = (x) => frame.time(Math.min(Math.max(x, frame.left), frame.right));
    if (this.#dragging && frame) this.#zoom.pick(this, time(this.#pressedAt), time(event.offsetX), done);
    if (done) [this.#pressedAt, this.#dragging] = [null, false];
  }

  /** Every chart of the card shades the stretch, and the one that it was picked on offers the buttons. */
  draw() {
    const [frame, zoom] = [this.#frame(), this.#zoom];
    const picked = frame && zoom.picked;
    this.#shade.hidden = !picked;
    this.#menu.hidden = picked?.chart !== this;
    if (!picked) return;
    const [left, right] = picked.range.map((time) => Math.min(Math.max(frame.x(time), frame.left), frame.right));
    Object.assign(this.#shade.style, { left: `${left}px`, width: `${right - left}px` });
    if (this.#menu.hidden) return;
    const button = (key, text, label) => h("button", { type: "button", "data-key": key, "aria-label": label }, text);
    patch(this.#menu, h("b", {}, zoom.said(picked.range)),
      picked.done && [button("zoom", "Zoom"), zoom.takesNotes && button("note", "Note…"), button("close", "×", "Drop the stretch")]);
    const spare = this.#canvas.clientWidth - this.#menu.offsetWidth;
    this.#menu.style.left = `${Math.max(Math.min((left + right - this.#menu.offsetWidth) / 2, spare), 0)}px`;
  }
}
