// What an operator can do in a device's panel: acknowledge its incident, download the evidence, and mute it.

import { ask, askText } from "./api.js";
import { $, html, recall, remember, setChildren, setText } from "./dom.js";
import { plural, when } from "./format.js";

const NAME = "sigmark.name";

let shown = {}; // {id, incident}
let changed = () => {};

// onChange takes the function that brings the page up to date after an action.
export function onChange(refresh) {
  changed = refresh;
}

export const describeMute = (mute) => `Muted until ${when(mute.until)}. Set at ${when(mute.made)} by ${mute.by}${mute.text ? `: ${mute.text}` : "."}`;

// reset keeps what was typed for one incident from going to another.
export function reset() {
  shown = {};
  $("note").value = $("mute-note").value = "";
  $("mute-form").closest("details").open = false;
  setText($("action-error"), "");
}

// show takes the device's id, what the server says of it, and the incident with its evidence, if one is chosen.
export function show({ id, device, incident, evidence }) {
  shown = { id, incident };
  $("muted").hidden = !device.mute;
  setText($("muted-text"), device.mute ? describeMute(device.mute) : "");
  $("mute-form").closest("details").hidden = !device.enrolled || device.revoked;
  if (!incident) return;
  setChildren($("notes"), incident.notes.map((note) =>
    html("li", {}, html("span", { class: "note" }, `Acknowledged at ${when(note.time)} by ${note.by}`), html("p", {}, note.text))));
  setText($("ack"), incident.notes.length ? "Add note" : "Acknowledge");
  $("download").hidden = !evidence?.samples;
  const kept = evidence?.samples ? `${plural(evidence.samples, "sample")} kept.` : "No samples are kept.";
  setText($("evidence-note"), evidence ? [kept, ...evidence.caveats].join(" ") : "");
}

// act runs one action at a time. It disables no button, because that would lose the keyboard's place.
let acting = false;
async function act(work, done) {
  if (acting) return;
  acting = true;
  setText($("action-error"), "");
  try {
    await work();
    setText($("announcer"), done);
  } catch (error) {
    setText($("action-error"), error.message);
  }
  acting = false;
  changed();
}

function signed(text) {
  const by = $("by").value.trim();
  remember(NAME, by);
  return { text: text.trim(), by };
}

$("by").value = recall(NAME) ?? "";

$("ack-form").addEventListener("submit", (event) => {
  event.preventDefault();
  const field = $("note");
  act(async () => {
    await ask(["incidents", shown.incident.incident, "notes"], { method: "POST", body: signed(field.value) });
    field.value = "";
  }, "Acknowledged.");
});

$("download").addEventListener("click", () => act(async () => {
  const { device, incident } = shown.incident;
  const url = URL.createObjectURL(new Blob([await askText(["incidents", incident, "evidence"])], { type: "text/csv" }));
  html("a", { href: url, download: `${device}-${incident}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60e3);
}, "The evidence is downloaded."));

$("mute-form").addEventListener("submit", (event) => {
  event.preventDefault();
  const details = event.target.closest("details");
  act(async () => {
    const body = { ...signed($("mute-note").value), for_ms: Math.round($("mute-for").value * $("mute-unit").value) };
    await ask(["devices", shown.id, "mute"], { method: "PUT", body });
    details.open = false;
    details.querySelector("summary").focus();
  }, "Muted.");
});

$("unmute").addEventListener("click", () => act(async () => {
  await ask(["devices", shown.id, "mute"], { method: "DELETE" });
  $("device-title").focus();
}, "No longer muted."));
