// The list of incidents.

import { $, html, linkTo, setChildren, setText, sign } from "./dom.js";
import { count, duration, plural, when } from "./format.js";

const SIGNS = { forged: "!", replayed: "!", lost: "!", silent: "s", test: "n" };

let list = { open: 0, items: [] };
let known = null; // the open incidents that have been announced
let chosenID;

export const linkToIncident = ({ device, incident }) => linkTo({ device, incident });

// lasted runs from the first bad window to the last.
export const lasted = (item) => duration(Math.max(0, Date.parse(item.ended) - Date.parse(item.onset)));

function row(item) {
  const open = item.state === "firing";
  const ended = item.windows ? `Resolved. ${plural(item.windows, "window")} in ${lasted(item)}.` : "Resolved.";
  return html("li", {},
    html("a", { href: linkToIncident(item), class: item.state, "data-state": SIGNS[item.kind] ?? "?", "aria-current": item.incident === chosenID },
      sign(),
      html("span", { class: "what" }, html("b", {}, item.device), " ", item.kind),
      html("time", { class: "note", datetime: item.onset }, when(item.onset)),
      html("span", { class: "note about" }, open ? item.summary : ended)));
}

function draw() {
  setChildren($("incident-list"), list.items.map(row));
  $("incidents-empty").hidden = list.items.length > 0;
  const listed = list.items.filter((item) => item.state === "firing").length;
  setText($("incidents-note"), list.open > listed ? `${count(listed)} of ${count(list.open)} open. The grid has the rest.` : list.open ? `${count(list.open)} open` : "none open");
}

export function show(next) {
  list = next;
  const open = list.items.filter((item) => item.state === "firing");
  const fresh = open.filter((item) => known && !known.has(item.incident));
  if (fresh.length) setText($("announcer"), fresh.length === 1 ? fresh[0].summary : `${fresh.length} new incidents.`);
  known = new Set(open.map((item) => item.incident));
  draw();
}

export function choose(id) {
  chosenID = id;
  draw();
}
