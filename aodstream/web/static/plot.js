// Paints series on a canvas.

import { timeAxis, valueAxis } from "./axes.js";
import { median, quantile } from "./numbers.js";

/** What a point is: valid, in an observation that is not clear, or flagged in its own channel. */
export const [VALID, CLOUD, SUSPECT] = [0, 1, 2];

const MARGIN = { left: 44, right: 8, top: 10, bottom: 22 };
const HEADROOM = 0.15; // extra height above the valid points, so that points at a cloud's edge stay on the scale
const BAND_OPACITY = 0.18;
const BAR_GAP = 9; // pixels between the error bars of neighbouring series, which take turns
const FEWEST_BAR_TURNS = 3; // so that a lone series' bars do not become a fence
const RING_CLEARANCE = 1.2; // pixels between a reference's ring and the points inside it
const CROSS_GAP = 6; // pixels. Closer crosses would merge into a line like that of valid points
const FADED = 0.35; // the opacity of crosses that are too small to be told from dots
const DENSE = 1200; // beyond so many points in a series they are squares, which paint far faster

/** Returns the part of a spec that lies in a `range` of time. Its `first` is the index of its first point in the whole. */
export function within(spec, range) {
  if (!range) return { ...spec, first: 0 };
  const rows = (x) => [x.filter((time) => time < range[0]).length, x.filter((time) => time <= range[1]).length];
  const cut = (each, [first, stop]) =>
    Object.fromEntries(Object.entries(each).map(([name, value]) => [name, Array.isArray(value) ? value.slice(first, stop) : value]));
  const own = rows(spec.x);
  return {
    ...spec, first: own[0], x: spec.x.slice(...own), span: range, zoomed: true,
    series: spec.series.map((each) => cut(each, own)),
    beside: spec.beside?.map((each) => cut(each, rows(each.x))),
    marks: spec.marks?.filter(({ time }) => time >= range[0] && time <= range[1]),
  };
}

/**
 * Returns the lowest and highest value that the axis must show, including the limits and the series `beside`. Valid
 * points set the scale. Without any, the 5th and 90th percentiles of all points do.
 */
function extent({ series, beside = [], limits = [], fromZero, outlier = Infinity }) {
  let [low, high] = [Infinity, -Infinity];
  for (const { y, kinds, band } of series) {
    const room = band ? median(band) : 0; // its usual width, since one day without evidence must not set the scale
    y.forEach((value, index) => {
      if (value == null || kinds?.[index] || Math.abs(value) > outlier) return;
      low = Math.min(low, value - room);
      high = Math.max(high, value + room);
    });
  }
  if (low > high) {
    const all = series.flatMap(({ y }) => y);
    [low, high] = [quantile(all, 0.05), quantile(all, 0.9)];
  }
  if (low == null) return null;
  for (const value of [...beside.flatMap(({ y }) => y), ...limits.map((limit) => limit.value)]) {
    if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return fromZero ? [Math.min(low, 0), Math.max(high, 0) * (1 + HEADROOM)] : [low, high];
}

function frameOf(spec, range, width, height) {
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const across = timeAxis(...(spec.span ?? [spec.x[0], spec.x.at(-1)]), spec.daily, (right - left) / 58, spec.zoomed);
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

/** Paints the horizontal `limits`, and a vertical line with its sign at the time of each of the `marks`. */
function paintGuides(pen, frame, { limits = [], marks = [] }, colour) {
  Object.assign(pen, { textAlign: "center", textBaseline: "bottom", lineWidth: 1 });
  pen.setLineDash([4, 4]);
  for (const limit of limits) {
    const y = Math.round(frame.y(limit.value)) + 0.5;
    pen.strokeStyle = colour(limit.colour);
    pen.stroke(new Path2D(`M ${frame.left} ${y} H ${frame.right}`));
  }
  pen.setLineDash([]);
  pen.fillStyle = colour("--soft");
  for (const { time, sign } of marks) {
    pen.fillRect(Math.round(frame.x(time)), frame.top + 2, 1, frame.bottom - frame.top - 2);
    pen.fillText(sign, frame.x(time), frame.top + 2);
  }
}

/** Returns the indices of a series' values, in runs that no gap longer than `longestStep` interrupts. */
function runsOf({ x, longestStep }, y) {
  const runs = [];
  y.forEach((value, index) => {
    if (value == null) return;
    if (!runs.length || x[index] - x[runs.at(-1).at(-1)] > longestStep) runs.push([]);
    runs.at(-1).push(index);
  });
  return runs;
}

function paintLine(pen, frame, xs, { y, band, colour }, run) {
  Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 1.5, lineJoin: "round" });
  if (band) {
    pen.beginPath();
    for (const index of run) pen.lineTo(xs[index], frame.y(y[index] + band[index]));
    for (const index of [...run].reverse()) pen.lineTo(xs[index], frame.y(y[index] - band[index]));
    pen.globalAlpha = BAND_OPACITY;
    pen.fill();
  }
  pen.beginPath();
  for (const index of run) pen.lineTo(xs[index], frame.y(y[index]));
  pen.globalAlpha = 0.6;
  pen.stroke();
  pen.globalAlpha = 1;
}

/** Paints error bars on as many valid points as have room. The `total` series take turns, and this one has the turn `rank`. */
function paintBars(pen, frame, xs, { y, bars, kinds, colour }, rank, total) {
  const turn = BAR_GAP * Math.max(total, FEWEST_BAR_TURNS);
  const slotOf = (x) => Math.floor((x - frame.left - rank * BAR_GAP) / turn);
  let filled = -1;
  pen.beginPath();
  y.forEach((value, index) => {
    if (value == null || kinds?.[index] || !bars[index] || slotOf(xs[index]) === filled) return;
    filled = slotOf(xs[index]);
    const [x, top, bottom] = [Math.round(xs[index]) + 0.5, frame.y(value + bars[index]), frame.y(value - bars[index])];
    pen.moveTo(x, top);
    pen.lineTo(x, bottom);
    for (const end of [top, bottom]) {
      pen.moveTo(x - 2.5, end);
      pen.lineTo(x + 2.5, end);
    }
  });
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1, globalAlpha: 0.8 });
  pen.stroke();
  pen.globalAlpha = 1;
}

function paintRings(pen, frame, { x, y }, colour, radius) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1 });
  let [lastX, lastY] = [NaN, NaN];
  y.forEach((value, index) => {
    if (value == null || x[index] < frame.across.low || x[index] > frame.across.high) return;
    if (Math.hypot(frame.x(x[index]) - lastX, frame.y(value) - lastY) < 2 * radius) return;
    [lastX, lastY] = [frame.x(x[index]), frame.y(value)];
    pen.beginPath();
    pen.arc(lastX, lastY, radius, 0, 2 * Math.PI);
    pen.stroke();
  });
}

/** Returns each series' x positions, with the points of one time set `apart` pixels from each other so that none is hidden. */
function sideBySide(xs, series, apart) {
  const places = series.map(() => [...xs]);
  xs.forEach((x, index) => {
    const ranks = [...series.keys()].filter((rank) => series[rank].y[index] != null);
    ranks.forEach((rank, turn) => (places[rank][index] = x + (turn - (ranks.length - 1) / 2) * apart));
  });
  return places;
}

/** Paints the points of one kind. Those off the scale become arrowheads at its edge. */
function paintPoints(pen, frame, xs, { y, kinds }, kind, colour, radius) {
  Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: xs.length > DENSE ? 0.7 : 1.2 });
  pen.globalAlpha = kind === SUSPECT && xs.length > DENSE ? FADED : 1;
  let [lastX, lastY] = [NaN, NaN];
  y.forEach((value, index) => {
    if (value == null || (kinds?.[index] ?? VALID) !== kind) return;
    const [px, py] = [xs[index], frame.y(value)];
    if (Math.abs(px - lastX) + Math.abs(py - lastY) < (kind === SUSPECT ? CROSS_GAP : 1)) return;
    [lastX, lastY] = [px, py];
    const beyond = value > frame.up.high ? 1 : value < frame.up.low ? -1 : 0;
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
  pen.globalAlpha = 1;
}

/**
 * Paints a chart. Returns its frame, which maps values to pixels, or null if there is nothing to paint. `spec` has:
 *
 *   x            the times, in ascending order
 *   series       `{y, colour, kinds}` for each, and optionally error `bars`, a `band` around its line, or `lineOnly`
 *   beside       series with an `x` of their own, which are drawn as rings
 *   least        the smallest span of the y axis
 *   fromZero     whether the y axis must include zero
 *   outlier      a size beyond which values do not set the scale
 *   span         the first and last time of the x axis, which has no margin if `zoomed`
 *   daily        whether the x axis is labelled with dates
 *   lines        whether to join the points that are at most `longestStep` apart
 *   sideBySide   whether to set the points of one time apart
 *   limits       horizontal lines, as `{value, colour}`
 *   marks        vertical lines, as `{time, sign}`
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
  paintGuides(pen, frame, spec, colour);
  for (const each of spec.series) paintPoints(pen, frame, xs, each, CLOUD, colour("--cloud"), 0.85 * radius);
  spec.series.forEach((each, rank) => {
    const own = { ...each, colour: each.colour.replace(/var\((.*)\)/, (_, name) => colour(name)) };
    if (each.bars) paintBars(pen, frame, xs, own, rank, spec.series.length);
    if (spec.lines || each.lineOnly) for (const run of runsOf(spec, each.y)) paintLine(pen, frame, xs, own, run);
  });
  const dotted = spec.series.filter(({ lineOnly }) => !lineOnly);
  const places = spec.sideBySide && sideBySide(xs, dotted, Math.min(2 * radius, (0.25 * width) / xs.length));
  dotted.forEach((each, rank) => {
    for (const kind of [SUSPECT, VALID]) paintPoints(pen, frame, places?.[rank] ?? xs, each, kind, each.colour, radius);
  });
  for (const each of spec.beside ?? []) paintRings(pen, frame, each, each.colour ?? colour("--text"), (spec.sideBySide ? 2 : 1) * radius + RING_CLEARANCE);
  return frame;
}
