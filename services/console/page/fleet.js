// The fleet as a grid, with its search and its legend, which is also a filter.

import { $, html, linkTo, setAttributes, setText, sign } from "./dom.js";
import { STATES, count, plural } from "./format.js";

const MAX_NAMED = 48; // more tiles than this are drawn small, without names
const MAX_TILES = 2500;
const TROUBLE = "!s?";

const grid = $("grid");
let devices = []; // {id, text, bare, state, remark, muted, tile}
let shown = [];
let only = null; // a state
let chosenID;
let entry; // the one tile that Tab stops at

const legend = Object.entries(STATES).map(([state, name]) => {
  const number = html("b");
  const button = html("button", { type: "button", "data-state": state, "aria-pressed": "false" }, sign(), name + " ", number);
  button.addEventListener("click", () => {
    only = only === state ? null : state;
    draw();
  });
  $("legend").append(button);
  return { state, button, number };
});

export function setRoster({ ids, schemes, bare }) {
  devices = ids.map((id, i) => ({ id, text: `${id} ${schemes[i]} ${bare[i] ? "bare" : ""}`.toLowerCase(), bare: bare[i], state: "n" }));
}

export function show({ states, muted, remarks }) {
  const silenced = new Set(muted);
  const remarked = new Map(Object.entries(remarks));
  devices.forEach((device, i) => Object.assign(device, { state: states[i], muted: silenced.has(device.id), remark: remarked.get(device.id) }));
  draw();
}

export function choose(id) {
  chosenID = id;
  draw();
}

function tileOf(device) {
  device.tile ??= html("a", { class: "tile", href: linkTo({ device: device.id }), tabindex: -1 }, sign(), html("span", { class: "name" }, device.id), device.bare ? html("span", { class: "tag" }, "bare") : "");
  const current = device.id === chosenID;
  const label = [`${device.id}: ${STATES[device.state].toLowerCase()}`, device.bare && "bare", device.remark, device.muted && "muted"].filter(Boolean).join(", ");
  if (device.drawn !== label + current) {
    device.drawn = label + current;
    if (device.bare) setText(device.tile.lastChild, device.remark?.endsWith("step") ? device.remark : "bare");
    setAttributes(device.tile, { "data-state": device.state, "data-muted": device.muted, title: label, "aria-label": label, "aria-current": current });
  }
  return device.tile;
}

function draw() {
  const words = $("search").value.toLowerCase().split(/\s+/);
  const found = devices.filter((device) => words.every((word) => `${device.text} ${device.remark ?? ""} ${device.muted ? "muted" : ""}`.includes(word)));
  for (const { state, button, number } of legend) {
    const n = found.reduce((sum, device) => sum + (device.state === state), 0);
    setText(number, count(n));
    setAttributes(button, { "aria-pressed": String(only === state), class: n === 0 && "none" });
  }
  let next = only ? found.filter((device) => device.state === only) : found;
  const matches = next.length;
  if (matches > MAX_TILES) {
    const troubled = (device) => TROUBLE.includes(device.state);
    next = [...next.filter(troubled), ...next.filter((device) => !troubled(device))].slice(0, MAX_TILES);
  }
  const tiles = next.map(tileOf);
  if (next.length !== shown.length || next.some((device, i) => device !== shown[i])) {
    const focused = grid.contains(document.activeElement) && document.activeElement;
    grid.replaceChildren(...tiles);
    if (focused) focused.focus({ preventScroll: true });
  }
  shown = next;
  grid.classList.toggle("dense", shown.length > MAX_NAMED);
  if (!entry?.isConnected) setEntry(tiles[0]);

  const all = plural(devices.length, "device");
  const cut = matches > MAX_TILES ? ", those in trouble first. Search for the others" : "";
  setText($("fleet-note"), shown.length === devices.length ? all : `${count(shown.length)} of ${all}${cut}`);
  $("grid-empty").hidden = shown.length > 0;
  setText($("grid-empty"), devices.length ? "No device matches." : "No device is enrolled yet. Add one with “sigmark enrol”.");
}

function setEntry(tile) {
  entry?.setAttribute("tabindex", -1);
  entry = tile;
  entry?.setAttribute("tabindex", 0);
}

grid.addEventListener("focusin", (event) => setEntry(event.target));

grid.addEventListener("keydown", (event) => {
  const columns = getComputedStyle(grid).gridTemplateColumns.split(" ").length;
  const at = shown.findIndex((device) => device.tile === event.target);
  const to = { ArrowLeft: at - 1, ArrowRight: at + 1, ArrowUp: at - columns, ArrowDown: at + columns, Home: 0, End: shown.length - 1 }[event.key];
  if (to === undefined || event.altKey || event.metaKey) return;
  event.preventDefault();
  shown[to]?.tile.focus();
});

$("search").addEventListener("input", draw);

$("search").addEventListener("keydown", (event) => {
  if (event.key === "Enter") (shown.find((device) => device.id === event.target.value.trim()) ?? shown[0])?.tile.click();
});
