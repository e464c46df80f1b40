// The list of incidents, and the search through the past ones.

import { ask, poll } from "./api.js";
import { $, html, linkTo, setChildren, setText, sign } from "./dom.js";
import { count, duration, plural, when } from "./format.js";

const SIGNS = { forged: "!", replayed: "!", lost: "!", cut: "!", silent: "s", test: "n" };
const PAGE = 100; // as the server has it

let latest = { open: 0, total: 0, items: [] };
let cause = "";
let search = null; // {q, skip, found} while the list shows a search
let known = null; // the open incidents that have been announced
let chosenID;

export const linkToIncident = ({ device, incident }) => linkTo({ device, incident });

// lasted runs from the first bad window to the last.
const lasted = (item) => duration(Math.max(0, Date.parse(item.ended) - Date.parse(item.onset)));
export const extentOf = (item) => (item.windows && item.ended ? `${plural(item.windows, "window")} in ${lasted(item)}` : "");

function row(item) {
  const ended = extentOf(item) ? `Resolved. ${extentOf(item)}.` : "Resolved.";
  const tags = [item.acknowledged && "acknowledged", item.mute && "muted"].filter(Boolean);
  const note = item.notes.findLast((n) => n.text);
  return html("li", {},
    html("a", { href: linkToIncident(item), class: item.state, "data-state": SIGNS[item.kind] ?? "?", "aria-current": item.incident === chosenID },
      sign(),
      html("span", { class: "what" }, html("b", {}, item.device), " ", item.kind, ...tags.flatMap((tag) => [" ", html("span", { class: "tag" }, tag)])),
      html("time", { class: "note", datetime: item.onset }, when(item.onset)),
      html("span", { class: "note about" }, item.state === "firing" ? item.summary : ended),
      note ? html("span", { class: "note about remark" }, `${note.by}: ${note.text}`) : ""));
}

const headline = ({ devices, silent, late }) => `${count(devices)} devices are ${[silent && "silent", late && "late"].filter(Boolean).join(" or ")}`;

function crowdRow(crowd) {
  return html("li", {},
    html("a", { href: "#", id: "crowd", "data-state": crowd.silent ? "s" : "?" },
      sign(),
      html("b", { class: "what" }, headline(crowd)),
      html("time", { class: "note", datetime: crowd.onset }, when(crowd.onset)),
      html("span", { class: "note about" }, `${crowd.names}. ${cause}`)));
}

function draw() {
  const list = search?.found ?? latest;
  const rows = list.items.map(row);
  if (list.crowd) rows.splice(list.items.filter((item) => item.state === "firing" && item.severity === "critical").length, 0, crowdRow(list.crowd));
  setChildren($("incident-list"), rows);
  $("incidents-empty").hidden = rows.length > 0;
  setText($("incidents-empty"), search ? "No incident matches." : "None so far.");
  const skipped = search?.found ? search.skip : 0;
  const range = list.total > PAGE ? `${count(skipped + 1)}–${count(skipped + list.items.length)} of ` : "";
  setText($("incidents-note"), search?.found ? `${range}${count(list.total)} found` : list.open ? `${count(list.open)} open` : "none open");
  $("incidents-more").hidden = list.total <= list.items.length;
  setText($("incidents-more"), !search ? `Show all ${count(list.total)}` : skipped + PAGE < list.total ? "Next page" : "First page");
}

export function show(state) {
  ({ incidents: latest, cause } = state);
  const open = latest.items.filter((item) => item.state === "firing");
  const fresh = open.filter((item) => known && !known.has(item.incident));
  if (fresh.length) setText($("announcer"), fresh.length === 1 ? fresh[0].summary : `${fresh.length} new incidents.`);
  else if (latest.crowd && known && !known.has("crowd")) setText($("announcer"), headline(latest.crowd));
  known = new Set([...open.map((item) => item.incident), latest.crowd && "crowd"]);
  draw();
}

export function choose(id) {
  chosenID = id;
  draw();
}

// A failure here is a lost connection, which the banner tells of.
const refreshNow = poll(3e3, async () => {
  const asked = search;
  if (!asked) return;
  const found = await ask(["incidents"], { query: { q: asked.q, skip: asked.skip, east: -new Date().getTimezoneOffset() } });
  Object.assign(asked, { found });
  draw();
}, () => {});

function find(q, skip = 0) {
  search = q === null ? null : { q, skip, found: search?.found };
  $("incident-list").scrollTop = 0;
  draw();
  refreshNow();
}

$("incident-search").addEventListener("input", (event) => find(event.target.value.trim() || null));
$("incident-search").addEventListener("keydown", (event) => {
  if (event.key === "Enter" || event.key === "ArrowDown") $("incident-list").querySelector("a")?.focus();
});
$("incidents-more").addEventListener("click", () => {
  if (!search) $("incident-search").value = "*";
  find(search?.q ?? "*", search?.found && search.skip + PAGE < search.found.total ? search.skip + PAGE : 0);
});
$("incident-list").addEventListener("click", (event) => {
  if (!event.target.closest("#crowd")) return;
  event.preventDefault();
  $("incident-search").focus();
  find(($("incident-search").value = "warning"));
});
$("incident-list").addEventListener("keydown", (event) => {
  const item = event.target.closest("li");
  const to = { ArrowDown: item?.nextElementSibling, ArrowUp: item?.previousElementSibling }[event.key];
  if (!to) return;
  event.preventDefault();
  to.querySelector("a").focus();
});
