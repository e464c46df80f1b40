// The trainer: each class's loss curves and promotions.

import { ask, poll } from "./api.js";
import { extent, logTicks, numberTicks, padded, plot, point } from "./chart.js";
import { $, html, setChildren, setOptions, setText, svg } from "./dom.js";
import { count, number, when } from "./format.js";

const LOSSES = { bits: "Gateway: bits (cross-entropy)", gateway_features: "Gateway: features (MSE)", device_features: "Device: features (MSE)" };

let picked = {}; // the class and version that the user chose
let curve = { digest: null, points: [] };

export function enable(on) {
  const was = !$("models").hidden;
  $("models").hidden = !on;
  if (on && !was) refreshNow();
}

function drawCurves() {
  const charts = Object.entries(LOSSES).map(([field, title]) => {
    const points = curve.points.filter((p) => p[field] > 0).map((p) => [p.step, Math.log10(p[field])]);
    return { title, points, chart: svg("svg", { class: "chart", role: "img", height: 140 }) };
  }).filter(({ points }) => points.length > 1);
  $("curves").replaceChildren(...charts.map(({ title, chart }) => html("div", {}, html("p", { class: "note" }, title + ", by step"), chart)));
  for (const { title, points, chart } of charts) {
    const { x, y, front } = plot(chart, [0, points.at(-1)[0]], padded(extent(points.map((p) => p[1]))), numberTicks, logTicks);
    front.append(svg("path", { class: "line curve", d: "M" + points.map(([step, loss]) => point(x(step), y(loss))).join("L") }));
    chart.setAttribute("aria-label", `${title}: from ${number(10 ** points[0][1])} to ${number(10 ** points.at(-1)[1])} in ${count(points.at(-1)[0])} steps.`);
  }
}

function row({ time, kind, from, to, contest }) {
  const what = { imported: `Imported version ${to} over ${from}`, promoted: `Promoted version ${to} over ${from}`, rejected: `Kept version ${to}: the candidate was no better`, "rolled-back": `Rolled back from version ${from} to ${to}` };
  const figures = contest
    ? [number(contest.score.ber.lstm, 2), number(contest.rival_score.ber.lstm, 2), `${count(contest.score.failed)} of ${count(contest.score.windows)} (rival ${count(contest.rival_score.failed)})`]
    : ["", "", ""];
  return html("tr", {}, html("td", {}, when(time)), html("td", {}, what[kind] ?? kind), ...figures.map((text) => html("td", { class: "number" }, text)));
}

async function refresh() {
  if ($("models").hidden) return;
  const { classes, shown } = await ask(["models"], { query: { class: picked.class ?? "" } });
  if (!shown) return;
  const entry = shown.models.find((m) => m.version === (picked.version ?? shown.current)) ?? shown.models.at(-1);
  setOptions($("class"), classes.map((c) => [c.class, `class ${c.class}`]), shown.class);
  setOptions($("version"), shown.models.map((m) => [m.version, `version ${m.version}`]), entry?.version ?? "");
  $("version").hidden = !entry;
  const held = shown.held ? ", and held there by a rollback" : "";
  setText($("models-note"), entry ? `Version ${shown.current} is in use${held}.` : "Version 0 protects these devices until a trained model does better.");
  $("events-table").hidden = shown.events.length === 0;
  setChildren($("events"), shown.events.toReversed().map(row));
  if (curve.digest !== entry?.digest) {
    curve = { digest: entry?.digest, points: entry ? await ask(["models", shown.class, entry.version]) : [] };
    drawCurves();
  }
}

const refreshNow = poll(3e3, refresh, (error) => error.status && setText($("models-note"), error.message));

$("class").addEventListener("change", () => {
  picked = { class: $("class").value };
  refreshNow();
});
$("version").addEventListener("change", () => {
  picked = { class: $("class").value, version: Number($("version").value) };
  refreshNow();
});
addEventListener("resize", drawCurves);
