// The page's frame: signing in, the theme, the connection, and the poll that feeds the panels.

import { ask, poll, setToken, signedIn, takeToken } from "./api.js";
import { $, chosen, recall, remember, setAttributes, setText } from "./dom.js";
import { when } from "./format.js";
import * as actions from "./actions.js";
import * as device from "./device.js";
import * as drill from "./drill.js";
import * as figures from "./figures.js";
import * as fleet from "./fleet.js";
import * as incidents from "./incidents.js";
import * as models from "./models.js";
import * as notices from "./notices.js";

let heard = null; // when the server last answered

function showLink(link, label, message) {
  setAttributes($("link"), { "data-link": link });
  setText($("link"), label);
  setText($("banner"), message);
  $("banner").hidden = !message;
  document.body.classList.toggle("lost", link === "lost");
}

function showTitle(list) {
  document.title = list.open ? `(${list.open}) Sigmark` : "Sigmark";
}

async function refresh() {
  const selection = fleet.selection();
  const state = await ask(["state"], { query: selection, patience: 5e3 });
  if (!signedIn()) return;
  heard = Date.now();
  $("main").hidden = $("sign-out").hidden = false;
  $("sign-in").hidden = true;
  $("drill-badge").hidden = !state.drill;
  if (state.problems.length) showLink("troubled", "Degraded", state.problems.join("\n"));
  else showLink("live", "Live", "");
  showTitle(state.incidents);
  figures.show(state);
  fleet.show(state, selection);
  incidents.show(state);
  notices.show(state);
  device.setClock(state.now);
  drill.suggest(state.shown);
  drill.enable(state.drill);
  models.enable(state.learns);
}

function lose(error) {
  if (error.status === 401) {
    setToken(null);
    askForToken("That token is not this console’s.");
    return;
  }
  const stale = heard ? ` What you see is from ${when(heard)}.` : "";
  showLink("lost", "Disconnected", `Connection lost. ${error.message}${stale} Trying again.`);
  document.title = "Disconnected · Sigmark";
}

function askForToken(complaint) {
  $("main").hidden = $("sign-out").hidden = $("drill-badge").hidden = $("muted-badge").hidden = true;
  $("sign-in").hidden = false;
  setText($("sign-in-error"), complaint);
  showLink("waiting", "Signed out", "");
  $("token").focus();
}

function setTheme(theme) {
  setAttributes(document.documentElement, { "data-theme": theme });
  remember("sigmark.theme", theme);
}

function choose() {
  const choice = chosen();
  fleet.choose(choice.device);
  incidents.choose(choice.incident);
  drill.choose(choice.device);
  device.choose(choice);
}

takeToken();
setTheme(recall("sigmark.theme"));
if (!signedIn()) askForToken("");
choose();
addEventListener("hashchange", choose);

const refreshNow = poll(1e3, refresh, lose);
fleet.onChange(refreshNow);
actions.onChange(() => {
  refreshNow();
  device.reload();
});
// A tab in the background keeps its title current, and lets the server rest.
poll(5e3, async () => showTitle(await ask(["incidents"])), lose, { hidden: true });

addEventListener("keydown", (event) => {
  if (event.target.matches("input, select") || event.ctrlKey || event.altKey || event.metaKey) return;
  const field = { "/": "search", i: "incident-search" }[event.key];
  if (field) {
    event.preventDefault();
    $(field).focus();
  }
  if (event.key === "Escape" && chosen().device) $("device-close").click();
});

$("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const text = $("token").value.trim();
  setToken(new URLSearchParams(text.split("#")[0].split("?")[1]).get("token") ?? text);
  $("token").value = "";
  refreshNow();
});

$("sign-out").addEventListener("click", () => {
  setToken(null);
  location.replace(location.pathname);
});

// The button turns to the other theme, and pressed again, follows the system's.
$("theme").addEventListener("click", () => {
  const other = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
  setTheme(document.documentElement.dataset.theme === other ? null : other);
});
