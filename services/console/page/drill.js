// The drill: ordering attacks, and the scoreboard.

import { ask, poll } from "./api.js";
import { $, html, linkTo, setChildren, setFacts, setText } from "./dom.js";
import { count, duration, when } from "./format.js";
import { linkToIncident } from "./incidents.js";

const MAX_SUGGESTIONS = 1000;
const OUTCOMES = { missed: "✕ Missed", tolerated: "✓ Tolerated", "false-alarm": "✕ False alarm", void: "Touched no window" };

let kinds = null;
let suggested = null; // the name of their list

export function enable(on) {
  const was = !$("drill").hidden;
  $("drill").hidden = !on;
  if (on && !was) refreshNow();
}

// suggest offers the devices that the grid shows.
export function suggest({ name, ids }) {
  if (name === suggested) return;
  suggested = name;
  $("targets").replaceChildren(...ids.slice(0, MAX_SUGGESTIONS).map((value) => html("option", { value })));
  if (!$("target").value && document.activeElement !== $("target")) $("target").value = ids[0] ?? "";
}

export function choose(id) {
  if (/^[A-Za-z0-9][\w-]*$/.test(id ?? "")) $("target").value = id;
}

function describeKind() {
  setText($("kind-note"), `It ${kinds.find((k) => k.kind === $("kind").value).summary.replace(/^harmless: /, "")}.`);
}

async function loadKinds() {
  kinds = await ask(["drill", "kinds"]);
  const group = (label, harmless) => html("optgroup", { label }, ...kinds.filter((k) => k.harmless === harmless).map((k) => html("option", {}, k.kind)));
  $("kind").replaceChildren(group("Attacks", false), group("Harmless changes", true));
  describeKind();
}

function outcomeOf(a) {
  if (a.outcome === "detected") return `✓ Caught ${a.detection_ms > 0 ? "in " + duration(a.detection_ms) : "at once"}`;
  if (a.outcome === "pending") return { scheduled: "Starting…", running: "Running…" }[a.state] ?? "Waiting for an alarm…";
  return a.reason ? `Refused: ${a.reason}` : OUTCOMES[a.outcome] ?? a.outcome;
}

function row(a) {
  const link = a.incident ? linkToIncident(a) : linkTo({ device: a.device });
  return html("tr", {},
    html("td", { title: `From ${when(a.from)} until ${when(a.until)}` }, a.kind),
    html("td", {}, html("a", { href: link }, a.device)),
    html("td", { "data-outcome": a.outcome }, outcomeOf(a)));
}

async function refresh() {
  if ($("drill").hidden) return;
  if (!kinds) await loadKinds();
  const score = await ask(["drill"]);
  $("stop").hidden = score.running + score.pending === 0;
  $("tally").hidden = $("score-table").hidden = score.total === 0;
  setFacts($("tally"), [["Caught", score.detected], ["Missed", score.missed], ["Pending", score.pending], ["False incidents", score.false_incidents]].map(([name, n]) => [name, count(n)]));
  setChildren($("score"), score.attacks.map(row));
}

// A failure here is a lost connection, which the banner tells of.
const refreshNow = poll(1e3, refresh, () => {});

// order sends an order, and reports whether it was taken.
async function order(button, options) {
  button.disabled = true;
  setText($("drill-error"), "");
  try {
    await ask(["drill", "attacks"], options);
    return true;
  } catch (error) {
    setText($("drill-error"), error.message);
    return false;
  } finally {
    button.disabled = false;
    refreshNow();
  }
}

$("kind").addEventListener("change", describeKind);
$("stop").addEventListener("click", () => order($("stop"), { method: "DELETE" }));
$("order").addEventListener("submit", async (event) => {
  event.preventDefault();
  const body = { kind: $("kind").value, device: $("target").value.trim(), for_ms: Math.round(1e3 * $("seconds").value) };
  if (await order($("start"), { method: "POST", body })) location.hash = linkTo({ device: body.device });
});
