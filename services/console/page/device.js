// The panel of one device: live, or at the moment of an incident.

import * as actions from "./actions.js";
import { ask, poll } from "./api.js";
import { $, html, linkTo, setAttributes, setChildren, setFacts, setOptions, setText, sign } from "./dom.js";
import { STATES, count, duration, number, percent, when } from "./format.js";
import { extentOf, linkToIncident } from "./incidents.js";
import { describe } from "./notices.js";
import * as signal from "./signal.js";
import { Tape } from "./tape.js";

let ahead = null; // the broker's clock less the browser's
let panel = null; // {id, incidentID, device, incident, evidence, tape, settled, revealed}

const now = () => Date.now() + ahead;

export function setClock(brokerTime) {
  const first = ahead === null;
  ahead = brokerTime - Date.now();
  if (first) refreshNow();
}

export function choose({ device: id, incident: incidentID }) {
  const left = panel?.id;
  panel = id ? { id, incidentID } : null;
  actions.reset();
  $("device").hidden = !panel;
  $("device-hint").hidden = Boolean(panel);
  if (!panel) {
    if (left) document.querySelector('#grid [tabindex="0"]')?.focus();
    return;
  }
  setText($("device-title"), id);
  setText($("device-error"), "");
  $("moment").hidden = true;
  if (id !== left) {
    $("signal").hidden = $("muted").hidden = true;
    for (const part of ["device-state", "device-facts", "device-incidents", "device-refusals"]) $(part).replaceChildren();
  }
  refreshNow();
}

// reload asks again for what had settled.
export function reload() {
  if (panel) panel.settled = false;
  refreshNow();
}

// load fetches what the panel lacks. It keeps its own p, as the user may choose another meanwhile.
async function load(p) {
  p.device = await ask(["devices", p.id]);
  if (p.incidentID && !p.settled) await loadMoment(p);
  p.incident = p.device.incidents.items.find((item) => item.incident === p.incidentID) ?? p.incident;
  if (!p.device.enrolled) return;
  p.tape ??= new Tape(p, 0);
  if (p === panel && !p.revealed) draw();
  await p.tape.fetch(now());
}

async function loadMoment(p) {
  let answer;
  try {
    answer = await ask(["incidents", p.incidentID]);
  } catch (error) {
    if (error.status !== 404) throw error;
    Object.assign(p, { settled: true, remark: "This incident is too old to be listed. “sigmark alarms” may still have it." });
    return;
  }
  const { incident, moment, ...evidence } = answer;
  p.settled = evidence.complete;
  if (incident.device !== p.id) return;
  Object.assign(p, { incident, evidence });
  if (!moment || !p.device.enrolled) return;
  const channel = Math.min(incident.channel, p.device.channels.length - 1);
  if (!p.tape) {
    p.tape = new Tape(p, channel);
    p.tape.view(moment.to, moment.to - moment.from);
  }
  if (p.tape.channel === channel) p.tape.merge(moment);
}

async function refresh() {
  const p = panel;
  if (!p || ahead === null) return;
  let complaint;
  try {
    await load(p);
  } catch (error) {
    if (error.status === undefined) throw error;
    complaint = error.status ? error.message : ""; // the banner tells of a lost connection
  }
  if (p !== panel) return;
  setText($("device-error"), complaint ?? p.remark ?? "");
  if (p.device && complaint !== "") draw();
}

const refreshNow = poll(700, refresh, (error) => setText($("device-error"), error.message));

function drawFacts(d) {
  const state = d.revoked || !d.enrolled ? "n" : d.state;
  const label = d.revoked ? "Revoked" : d.enrolled ? STATES[state] + (panel.tape.live ? "" : " now") : "Not a device of the fleet";
  setChildren(setAttributes($("device-state"), { "data-state": state }), [sign(), html("span", {}, label)]);
  const model = d.model_version === null ? "not seen yet" : `version ${d.model_version}`;
  setFacts($("device-facts"), !d.enrolled ? [] : [
    ["Scheme", d.scheme + (d.forgeable ? " (a baseline that can be forged)" : "")],
    ["Signal", `${number(d.rate, 7)} Hz, windows of ${count(d.window)}`],
    (d.bare || d.remark) && ["Stream", [d.bare && "bare", d.remark].filter(Boolean).join(", ")],
    ["Coverage", d.coverage === null ? "not in a plan" : `${percent(d.coverage)} chance of a check`],
    ["Key", `version ${d.key_version}`],
    ["Model", d.learns ? `${model} (class ${d.class})` : "none"],
  ]);
  setChildren($("device-refusals"), (d.refusals ?? []).map((notice) => html("li", {}, describe(notice))));
  setChildren($("device-incidents"), d.incidents.items.slice(0, 12).map((item) =>
    html("a", { href: linkToIncident(item), "aria-current": item.incident === panel.incidentID },
      `${item.kind} ${when(item.onset)}${item.state === "firing" ? ", open" : ""}`)));
}

function drawMoment(item) {
  setAttributes($("moment"), { hidden: !item && "", class: `moment ${item?.state ?? ""}` });
  if (!item) return;
  const { stream, from_seq: from, to_seq: to } = item.evidence;
  const delay = Date.parse(item.detected) - Date.parse(item.onset);
  setText($("moment-summary"), item.summary);
  setFacts($("moment-facts"), [
    ["Onset", when(item.onset, 3)],
    ["Detected", delay > 0 ? `${duration(delay)} later` : "at once"],
    ["State", item.state === "firing" ? "open" : extentOf(item) ? `resolved; ${extentOf(item)}` : "resolved"],
    (item.score !== 0 || item.threshold !== 0) && ["Score", `${number(item.score)}, threshold ${number(item.threshold)}`],
    stream && ["Frames", `${stream} ${from}–${to}`],
    ["Incident", item.incident],
  ]);
}

// markersOf puts the onset at the start of the first bad window, which was received only after its end.
function markersOf(item, windows) {
  if (!item) return [];
  const first = item.kind !== "silent" && windows.findLast((w) => w.seq === item.evidence.from_seq && (w.verdict !== "authentic" || w.late));
  const onset = first ? windows.find((w) => w.seq === first.seq && w.verdict === first.verdict).at : Date.parse(item.onset);
  return [{ time: onset, name: "onset", before: true }, { time: Date.parse(item.detected), name: "alarm" }];
}

function messageOf(tape, windows) {
  if (windows.some((w) => w.points.length)) return "";
  if (windows.length) return "The stream no longer holds these samples.";
  if (!tape.fetched) return "Reading…";
  return tape.live ? "No window has arrived in this time." : "No window of this time is stored.";
}

function drawSignal({ tape, device, incident }) {
  $("signal").hidden = !tape;
  if (!tape) return;
  $("channel").hidden = device.channels.length < 2;
  setOptions($("channel"), device.channels.map((name, i) => [i, name]), tape.channel);
  const at = now();
  const [range, windows] = [tape.range(at), tape.inView(at)];
  setText($("range"), tape.live ? `the last ${duration(tape.span)}` : `${duration(tape.span)} from ${when(range[0], 1)}`);
  $("live").setAttribute("aria-pressed", tape.live);
  $("later").disabled = tape.live;
  signal.draw({ windows, range, truncated: tape.truncated, markers: markersOf(incident, windows), message: messageOf(tape, windows) });
}

function draw() {
  drawFacts(panel.device);
  drawMoment(panel.incident);
  actions.show(panel);
  drawSignal(panel);
  if (!panel.revealed) {
    panel.revealed = true;
    $("device").scrollIntoView({ block: "nearest" });
    $("device-title").focus({ preventScroll: true });
  }
}

// control changes the view. change gets the tape, and the end of the stretch in view.
function control(id, type, change) {
  $(id).addEventListener(type, () => {
    if (!panel?.tape) return;
    change(panel.tape, panel.tape.range(now())[1]);
    draw();
    refreshNow();
  });
}

// zoom keeps the present, or else the onset if that is in view, or else the middle, in its place.
function zoom(tape, end, factor) {
  const before = tape.span;
  const onset = markersOf(panel.incident, tape.inView(now()))[0]?.time;
  const anchor = onset > end - before && onset < end ? onset : end - before / 2;
  tape.view(tape.end, before * factor);
  if (!tape.live) tape.view(anchor + ((end - anchor) * tape.span) / before, tape.span);
}

control("earlier", "click", (tape, end) => tape.view(end - tape.span / 2, tape.span));
control("later", "click", (tape, end) => tape.view(end + tape.span / 2 < now() ? end + tape.span / 2 : null, tape.span));
control("zoom-in", "click", (tape, end) => zoom(tape, end, 1 / 2));
control("zoom-out", "click", (tape, end) => zoom(tape, end, 2));
control("live", "click", (tape, end) => {
  if (panel.incidentID) location.hash = linkTo({ device: panel.id });
  else tape.view(tape.live ? end : null, tape.span);
});
control("channel", "change", (tape) => {
  panel.tape = new Tape(panel, Number($("channel").value));
  panel.tape.view(tape.end, tape.span);
  panel.settled = false;
});

// Choosing the incident on show once more goes back to its onset.
addEventListener("click", (event) => {
  if (panel?.incidentID && event.target.closest("a")?.hash === location.hash) choose({ device: panel.id, incident: panel.incidentID });
});
addEventListener("resize", () => panel?.revealed && drawSignal(panel));
