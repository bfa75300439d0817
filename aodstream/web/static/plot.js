// Painting series on a canvas.

import { timeAxis, valueAxis } from "./axes.js";
import { quantile } from "./numbers.js";

/** What a point is: valid, in an observation that is not clear, or flagged in its own channel. */
export const [VALID, CLOUD, SUSPECT] = [0, 1, 2];

const MARGIN = { left: 40, right: 8, top: 10, bottom: 22 };
const HEADROOM = 0.15; // above the valid points, so that a cloud's edges show as more than arrowheads
const DENSE = 1200; // beyond so many points in a series they are squares, which paint far faster

/** Valid points set the scale. Without any, most of the others do. */
function extent({ series, fromZero, outlier = Infinity }) {
  let [low, high] = [Infinity, -Infinity];
  for (const { y, kinds } of series) {
    y.forEach((value, index) => {
      if (value == null || kinds?.[index] || Math.abs(value) > outlier) return;
      low = Math.min(low, value);
      high = Math.max(high, value);
    });
  }
  if (low > high) {
    const all = series.flatMap(({ y }) => y);
    [low, high] = [quantile(all, 0.05), quantile(all, 0.9)];
  }
  if (low == null) return null;
  return fromZero ? [Math.min(low, 0), Math.max(high, 0) * (1 + HEADROOM)] : [low, high];
}

function frameOf(spec, range, width, height) {
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const across = timeAxis(...(spec.span ?? [spec.x[0], spec.x.at(-1)]), spec.daily, (right - left) / 58);
  const up = valueAxis(...range, spec.least, Math.max((bottom - top) / 28, 5));
  return {
    left, right, top, bottom, across, up,
    x: (time) => left + ((time - across.low) / (across.high - across.low)) * (right - left),
    y: (value) => Math.min(Math.max(bottom - ((value - up.low) / (up.high - up.low)) * (bottom - top), top), bottom),
    time: (x) => across.low + ((x - left) / (right - left)) * (across.high - across.low),
  };
}

function paintAxes(pen, frame, colour) {
  Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
  for (const { value, label } of frame.up.ticks) {
    pen.fillStyle = colour(value === 0 ? "--axis" : "--grid");
    pen.fillRect(frame.left, Math.round(frame.y(value)), frame.right - frame.left, 1);
    pen.fillStyle = colour("--soft");
    pen.fillText(label, frame.left - 7, frame.y(value));
  }
  Object.assign(pen, { textAlign: "center", textBaseline: "top" });
  for (const { value, label } of frame.across.ticks) {
    const x = frame.x(value);
    pen.fillStyle = colour("--axis");
    pen.fillRect(Math.round(x), frame.bottom, 1, 4);
    pen.fillStyle = colour("--soft");
    pen.fillText(label, Math.min(x, frame.right + MARGIN.right - pen.measureText(label).width / 2), frame.bottom + 8);
  }
}

function paintLine(pen, frame, xs, { y, colour }) {
  pen.beginPath();
  y.forEach((value, index) => value != null && pen.lineTo(xs[index], frame.y(value)));
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1.5, lineJoin: "round", globalAlpha: 0.6 });
  pen.stroke();
  pen.globalAlpha = 1;
}

/** The points of one kind. Those off the scale become arrowheads at its edge. */
function paintPoints(pen, frame, xs, { y, kinds }, kind, colour, radius) {
  Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: xs.length > DENSE ? 0.7 : 1.2 });
  let [lastX, lastY] = [NaN, NaN];
  y.forEach((value, index) => {
    if (value == null || (kinds?.[index] ?? VALID) !== kind) return;
    const [px, py] = [xs[index], frame.y(value)];
    if (Math.abs(px - lastX) + Math.abs(py - lastY) < 1) return;
    [lastX, lastY] = [px, py];
    const beyond = (value > frame.up.high) - (value < frame.up.low);
    pen.beginPath();
    if (beyond) {
      pen.moveTo(px, py - 5 * beyond);
      pen.lineTo(px - 2.5, py);
      pen.lineTo(px + 2.5, py);
      pen.fill();
    } else if (kind === SUSPECT) {
      const arm = radius + 0.7;
      for (const side of [arm, -arm]) {
        pen.moveTo(px - arm, py - side);
        pen.lineTo(px + arm, py + side);
      }
      pen.stroke();
    } else if (xs.length > DENSE) {
      pen.fillRect(px - radius, py - radius, 2 * radius, 2 * radius);
    } else {
      pen.arc(px, py, radius, 0, 2 * Math.PI);
      pen.fill();
    }
  });
}

/**
 * `spec` has ascending times `x`, and `series` of `{y, colour, kinds}`. Its y axis spans at least `least`, holds
 * zero if `fromZero`, and ignores sizes beyond `outlier`. `daily` labels dates; `lines` joins the points;
 * `span` is a first and last time for plots that share an axis.
 * Returns the frame, which maps values to pixels, or null if there is nothing to paint.
 */
export function paint(canvas, spec) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
  const range = width && extent(spec);
  if (!range) return null;
  const style = getComputedStyle(canvas);
  const colour = (name) => style.getPropertyValue(name);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `11px ${style.fontFamily}`;

  const frame = frameOf(spec, range, width, height);
  const xs = spec.x.map(frame.x);
  const radius = Math.min(Math.max((0.42 * width) / xs.length, xs.length > DENSE ? 0.9 : 1.4), 2.8);
  paintAxes(pen, frame, colour);
  for (const each of spec.series) paintPoints(pen, frame, xs, each, CLOUD, colour("--cloud"), 0.85 * radius);
  for (const each of spec.series) {
    if (spec.lines) paintLine(pen, frame, xs, each);
    for (const kind of [SUSPECT, VALID]) paintPoints(pen, frame, xs, each, kind, each.colour, radius);
  }
  return frame;
}
