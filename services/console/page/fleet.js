// The fleet as a grid, with its search and its legend, which is also a filter.
// The server searches and pages, so the page holds only the devices that it shows.

import { $, html, linkTo, setAttributes, setText, sign } from "./dom.js";
import { STATES, count, plural } from "./format.js";

const MAX_NAMED = 48; // more tiles than this are drawn small, without names

const grid = $("grid");
let shown = []; // {id, bare, state, remark, muted, tile}
let only = ""; // a state
let skip = 0;
let perPage = 0;
let answered = null; // the selection that is on show
let opening = false; // Enter was pressed before its search was answered
let chosenID;
let entry; // the one tile that Tab stops at
let changed = () => {};

// selection says which devices to ask for. onChange is told when that is no longer what is shown.
export const selection = () => ({ q: $("search").value, only, skip });
export const onChange = (listener) => (changed = listener);

const isCurrent = (asked) => JSON.stringify(asked) === JSON.stringify(selection());

function turnTo(first) {
  skip = Math.max(0, first);
  opening = false;
  changed();
}

const legend = Object.entries(STATES).map(([state, name]) => {
  const number = html("b");
  const button = html("button", { type: "button", "data-state": state, "aria-pressed": "false" }, sign(), name + " ", number);
  button.addEventListener("click", () => {
    only = only === state ? "" : state;
    turnTo(0);
  });
  $("legend").append(button);
  return { state, button, number };
});

// show takes the answer to the selection that was asked for.
export function show({ devices, grid: page, shown: { ids, bare }, states, muted, remarks }, asked) {
  if (!isCurrent(asked)) return;
  ({ skip, per_page: perPage } = page);
  answered = selection();
  const before = new Map(shown.map((device) => [device.id, device]));
  const silenced = new Set(muted);
  const remarked = new Map(Object.entries(remarks));
  draw(ids.map((id, i) => {
    const device = before.get(id)?.bare === bare[i] ? before.get(id) : { id, bare: bare[i] };
    return Object.assign(device, { state: states[i], muted: silenced.has(id), remark: remarked.get(id) });
  }));
  for (const { state, button, number } of legend) {
    setText(number, count(page.found[state]));
    setAttributes(button, { "aria-pressed": String(only === state), class: page.found[state] === 0 && "none" });
  }
  const all = plural(devices, "device");
  setText($("fleet-note"), page.matches === devices ? all : `${count(page.matches)} of ${all}`);
  $("grid-empty").hidden = shown.length > 0;
  setText($("grid-empty"), devices ? "No device matches." : "No device is enrolled yet. Add one with “sigmark enrol”.");
  $("pager").hidden = page.matches <= perPage;
  setText($("pager-note"), `${count(skip + 1)} to ${count(skip + shown.length)} of ${count(page.matches)}${only ? "" : ", those in trouble first"}`);
  $("page-first").disabled = $("page-back").disabled = skip === 0;
  $("page-next").disabled = skip + perPage >= page.matches;
  if (opening) open();
}

export function choose(id) {
  chosenID = id;
  draw(shown);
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

function draw(next) {
  const tiles = next.map(tileOf);
  if (next.length !== shown.length || next.some((device, i) => device !== shown[i])) {
    const focused = grid.contains(document.activeElement) && document.activeElement;
    grid.replaceChildren(...tiles);
    if (focused) focused.focus({ preventScroll: true });
  }
  shown = next;
  grid.classList.toggle("dense", shown.length > MAX_NAMED);
  grid.style.setProperty("--name", `${Math.max(0, ...shown.map((device) => device.id.length))}ch`);
  if (!entry?.isConnected) setEntry(tiles[0]);
}

function open() {
  opening = !isCurrent(answered);
  if (!opening) (shown.find((device) => device.id === $("search").value.trim()) ?? shown[0])?.tile.click();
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

$("search").addEventListener("input", () => turnTo(0));
$("search").addEventListener("keydown", (event) => event.key === "Enter" && open());
$("page-first").addEventListener("click", () => turnTo(0));
$("page-back").addEventListener("click", () => turnTo(skip - perPage));
$("page-next").addEventListener("click", () => turnTo(skip + perPage));
