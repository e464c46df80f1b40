// Axes for charts in SVG.

import { svg } from "./dom.js";
import { clock, number } from "./format.js";

const MARGIN = { left: 52, right: 10, top: 16, bottom: 24 };
const TIME_STEPS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 3e4, 6e4, 3e5, 6e5, 18e5, 36e5, 216e5, 864e5];

function multiples(step, [from, to]) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.min(Math.floor(to / step) - first + 1, 50) }, (_, i) => (first + i) * step);
}

// Each kind of ticks takes a range and the room for labels, and returns [value, label] pairs.

export function numberTicks(range, most) {
  const least = (range[1] - range[0]) / most;
  const unit = 10 ** Math.floor(Math.log10(least));
  const step = unit * [1, 2, 5, 10].find((n) => n * unit >= least);
  const digits = Math.ceil(Math.log10(Math.max(...range.map(Math.abs)) / step)) + 1;
  return multiples(step, range).map((value) => [value, number(value, Math.min(Math.max(digits, 1), 15))]);
}

export function timeTicks(range, most) {
  const least = (range[1] - range[0]) / most;
  const step = TIME_STEPS.find((s) => s >= least) ?? 864e5 * Math.ceil(least / 864e5);
  const decimals = Math.max(0, 3 - Math.floor(Math.log10(step)));
  return multiples(step, range).map((time) => [time, step >= 864e5 ? new Date(time).toLocaleDateString() : clock(time, decimals)]);
}

// logTicks is for a range of decimal logarithms.
export function logTicks(range, most) {
  const decades = range[1] - range[0];
  let ticks = multiples(Math.ceil(decades / (most + 1)), range);
  if (decades < 2) ticks = multiples(0.5, range).map((power) => Math.log10(number(10 ** power, 1)));
  if (decades < 1) ticks = numberTicks(range.map((power) => 10 ** power), most).map(([value]) => Math.log10(value));
  return ticks.map((power) => [power, number(10 ** power)]);
}

// extent returns the least and the greatest finite value, or null.
export function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const v of values) {
    if (!Number.isFinite(v)) continue;
    low = Math.min(low, v);
    high = Math.max(high, v);
  }
  return low <= high ? [low, high] : null;
}

// padded widens a range a little, and one of no width to some.
export function padded([low, high]) {
  const limit = (v) => Math.min(Math.max(v, -1e300), 1e300);
  [low, high] = [limit(low), limit(high)];
  const room = Math.max((high - low) * 0.06, Math.abs(high) * 1e-12) * (high > low) || Math.abs(high) * 0.01 || 1;
  return [low - room, high + room];
}

// plot clears a chart and draws its axes. What is added to back lies under the rules and what is
// added to front over them; both are clipped. x and y give pixels, and y stays within the chart.
export function plot(chart, xRange, yRange, xTicks, yTicks = numberTicks) {
  const { width, height } = chart.getBoundingClientRect();
  const yLabels = yTicks(yRange, Math.max(3, height / 36));
  const box = { left: MARGIN.left, right: Math.max(width - MARGIN.right, MARGIN.left + 1), top: MARGIN.top, bottom: height - MARGIN.bottom };
  box.left = Math.max(box.left, ...yLabels.map(([, label]) => 7 * label.length + 8));
  const x = (v) => box.left + ((v - xRange[0]) / (xRange[1] - xRange[0])) * (box.right - box.left);
  const y = (v) => box.bottom - Math.min(Math.max((v - yRange[0]) / (yRange[1] - yRange[0]), 0), 1) * (box.bottom - box.top);
  const layer = () => svg("svg", { x: box.left, width: Math.max(box.right - box.left, 0), height, viewBox: `${box.left} 0 ${Math.max(box.right - box.left, 0)} ${height}` });
  const [back, front] = [layer(), layer()];
  chart.replaceChildren(back);
  for (const [value, label] of yLabels) {
    chart.append(
      svg("line", { class: "rule", x1: box.left, x2: box.right, y1: y(value), y2: y(value) }),
      svg("text", { x: box.left - 6, y: y(value) + 4, "text-anchor": "end" }, label));
  }
  for (const [value, label] of xTicks(xRange, Math.max(2, (box.right - box.left) / 95))) {
    const half = 3.5 * label.length;
    chart.append(svg("line", { class: "rule", x1: x(value), x2: x(value), y1: box.top, y2: box.bottom }));
    if (x(value) + half <= width) chart.append(svg("text", { x: x(value), y: height - 3, "text-anchor": "middle" }, label));
  }
  chart.append(front);
  return { x, y, box, back, front, valueAt: (px) => xRange[0] + ((px - box.left) / (box.right - box.left)) * (xRange[1] - xRange[0]) };
}

export const point = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;
