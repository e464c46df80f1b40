// Drawing a channel's windows: the waveform with its verdicts, and the scores against the threshold.

import { extent, padded, plot, point, timeTicks } from "./chart.js";
import { $, setText, svg } from "./dom.js";
import { count, number, when } from "./format.js";

let shown = null; // for the readout under the pointer

// toneOf fails safe: only a verdict that says so is drawn as authentic.
function toneOf(w) {
  if (w.verdict === "authentic") return w.late ? "suspect" : "authentic";
  return ["unchecked", "unknown", "duplicate"].includes(w.verdict) ? "unchecked" : "bad";
}

const wasChecked = (w) => w.score !== 0 || w.threshold !== 0;
const nameOf = (w) => (w.late ? "late" : w.verdict === "unknown" ? "without a stored verdict" : w.verdict);

// runsOf joins neighbouring windows with the same verdict.
function runsOf(windows) {
  const runs = [];
  const latest = {};
  for (const w of windows) {
    const name = nameOf(w);
    if (!latest[name] || w.at - latest[name].to > w.length / 2) runs.push((latest[name] = { name, tone: toneOf(w), from: w.at, windows: [] }));
    latest[name].to = w.at + w.length;
    latest[name].windows.push(w);
  }
  // Bad runs are drawn last, so that nothing covers them.
  return runs.sort((a, b) => (a.tone === "bad") - (b.tone === "bad"));
}

// rangeOf keeps a wild forgery from flattening the signal around it.
function rangeOf(windows) {
  const all = extent(windows.flatMap((w) => w.points)) ?? [-1, 1];
  const sound = extent(windows.filter((w) => toneOf(w) === "authentic").flatMap((w) => w.points));
  if (!sound || sound[0] === sound[1]) return padded(all);
  const reach = 4 * (sound[1] - sound[0]);
  return padded([Math.max(all[0], sound[0] - reach), Math.min(all[1], sound[1] + reach)]);
}

function pathOf(run, { x, y }) {
  let path = "";
  let end = -Infinity;
  for (const w of run.windows) {
    let pen = Math.abs(w.at - end) < w.length / 2 ? "L" : "M";
    w.points.forEach((v, i) => {
      if (v !== null) path += pen + point(x(w.at + (i * w.length) / w.points.length), y(v));
      pen = v === null ? "M" : "L";
    });
    end = w.points.length && pen === "L" ? w.at + w.length : -Infinity;
  }
  return path;
}

function shade(runs, { x, box, back }) {
  for (const run of runs.filter((r) => r.tone === "bad" || r.tone === "suspect")) {
    back.append(svg("rect", { class: `span ${run.tone}`, x: x(run.from), width: Math.max(1, x(run.to) - x(run.from)), y: box.top, height: box.bottom - box.top }));
  }
}

function drawWaveform({ windows, range, markers, message }, runs) {
  const axes = plot($("waveform"), range, rangeOf(windows), timeTicks);
  const { x, box, front } = axes;
  shade(runs, axes);
  for (const run of runs) {
    const width = Math.max(1, x(run.to) - x(run.from));
    front.append(
      svg("path", { class: `line ${run.tone}`, d: pathOf(run, axes) }),
      svg("rect", { class: `strip ${run.tone}`, x: x(run.from), width, y: box.bottom + 3, height: 5 }));
    const left = Math.max(x(run.from), box.left);
    if (run.tone === "bad" && x(run.to) - left > 70) front.append(svg("text", { class: "label bad", x: left + 6, y: box.top + 13 }, run.name));
  }
  for (const { time, name, before } of markers) {
    front.append(
      svg("line", { class: "marker", x1: x(time), x2: x(time), y1: 2, y2: box.bottom }),
      svg("text", { class: "label", x: x(time) + (before ? -4 : 4), y: 11, "text-anchor": before ? "end" : "start" }, name));
  }
  if (message) front.append(svg("text", { class: "label message", x: (box.left + box.right) / 2, y: (box.top + box.bottom) / 2, "text-anchor": "middle" }, message));
  return axes;
}

function drawScores({ windows, range }, runs) {
  const checked = windows.filter(wasChecked);
  const [low, high] = extent([0, ...checked.flatMap((w) => [w.score, w.threshold])]);
  const threshold = checked.at(-1)?.threshold;
  // A wild score sits on the edge, so that the threshold stays in sight.
  const reach = 10 * (Math.max(threshold - low, Math.abs(threshold)) || Infinity);
  const axes = plot($("scores"), range, padded([low, checked.length ? Math.min(high, threshold + reach) : 1]), timeTicks);
  const { x, y, box, front } = axes;
  shade(runs, axes);
  if (!checked.length) return;
  const steps = checked.map((w, i) => (i ? `H${x(w.at).toFixed(1)}V${y(w.threshold).toFixed(1)}` : "M" + point(box.left, y(w.threshold))));
  front.append(svg("path", { class: "marker threshold", fill: "none", d: `${steps.join("")}H${box.right}` }));
  let dots = "", crosses = "";
  for (const w of checked) {
    const at = point(x(w.at + w.length / 2), y(w.score));
    if (toneOf(w) === "bad") crosses += `M${at}m-3 -3l6 6m0 -6l-6 6`;
    else dots += `M${at}m-2 0a2 2 0 1 0 4 0a2 2 0 1 0 -4 0`;
  }
  front.append(
    svg("path", { class: "dot", d: dots }),
    svg("path", { class: "cross", d: crosses }),
    svg("text", { class: "label", x: box.left + 4, y: y(threshold) - 5 }, `threshold ${number(threshold)}`));
}

// draw takes the windows in view, sorted; the range in milliseconds; markers; and a message.
export function draw(view) {
  const runs = runsOf(view.windows);
  const tally = new Map();
  for (const run of runs) tally.set(run.name, (tally.get(run.name) ?? 0) + run.windows.length);
  const summary = tally.size ? `In view: ${[...tally].map(([name, n]) => `${count(n)} ${name}`).join(", ")}.` : "";
  shown = { ...view, summary: summary + (view.truncated ? " There are more windows than can be shown." : ""), pointer: shown?.pointer, cursor: shown?.cursor, axes: drawWaveform(view, runs) };
  drawScores(view, runs);
  $("waveform").setAttribute("aria-label", `Waveform. ${view.message || summary}`);
  const failed = view.windows.filter((w) => wasChecked(w) && w.score > w.threshold).length;
  $("scores").setAttribute("aria-label", `Scores. ${count(failed)} of ${count(view.windows.filter(wasChecked).length)} checked windows are above the threshold.`);
  readOut();
}

function describe(w) {
  const parts = [`${when(w.at, 3)}: ${nameOf(w)}${w.amended ? ", found by look-back" : ""}`, w.reason];
  if (wasChecked(w)) parts.push(`score ${number(w.score)}, threshold ${number(w.threshold)}`);
  if (w.verdict !== "unknown") parts.push(`claims key ${w.key_version}, model ${w.model_version}`);
  return [...parts, `frame ${w.seq}`].filter(Boolean).join(" · ");
}

function readOut() {
  const time = shown.pointer === undefined ? NaN : shown.axes.valueAt(shown.pointer);
  const under = shown.windows.filter((w) => w.at <= time && time < w.at + w.length);
  const w = under.find((each) => toneOf(each) === "bad") ?? under[0] ?? shown.windows.find((each) => each.key === shown.cursor);
  $("waveform").querySelector(".cursor")?.remove();
  if (w && w.key === shown.cursor) {
    const { x, box, front } = shown.axes;
    front.append(svg("rect", { class: "cursor", x: x(w.at), width: Math.max(2, x(w.at + w.length) - x(w.at)), y: box.top, height: box.bottom - box.top }));
  }
  setText($("readout"), w ? describe(w) : shown.summary);
}

for (const chart of [$("waveform"), $("scores")]) {
  for (const type of ["pointermove", "pointerdown", "pointerleave"]) {
    chart.addEventListener(type, (event) => {
      if (!shown || (type === "pointerleave" && event.pointerType === "touch")) return;
      shown.pointer = type === "pointerleave" ? undefined : event.clientX - chart.getBoundingClientRect().left;
      readOut();
    });
  }
}

// The arrow keys do what the pointer does. They begin at the first window that failed.
$("waveform").addEventListener("keydown", (event) => {
  if (!shown) return;
  const { windows } = shown;
  const at = windows.findIndex((w) => w.key === shown.cursor);
  const first = Math.max(windows.findIndex((w) => toneOf(w) === "bad"), 0);
  const to = { ArrowLeft: at < 0 ? first : at - 1, ArrowRight: at < 0 ? first : at + 1, Home: 0, End: windows.length - 1 }[event.key];
  if (to === undefined || event.altKey || event.metaKey) return;
  event.preventDefault();
  shown.cursor = windows[to]?.key ?? shown.cursor;
  shown.pointer = undefined;
  readOut();
  setText($("announcer"), $("readout").textContent);
});

$("waveform").addEventListener("blur", () => {
  if (!shown) return;
  shown.cursor = undefined;
  readOut();
});
