// Talking to the console's server.

import { recall, remember } from "./dom.js";

const TOKEN = "sigmark.token";
let token = recall(TOKEN);

export const signedIn = () => Boolean(token);

export function setToken(value) {
  token = value;
  remember(TOKEN, value);
}

// takeToken moves the token out of the address, where others could read it.
export function takeToken() {
  const given = new URLSearchParams(location.search).get("token");
  if (given === null) return;
  setToken(given);
  history.replaceState(null, "", location.pathname + location.hash);
}

// A Failure is an answer other than 200, or with status 0, none at all.
export class Failure extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const ask = async (path, options) => JSON.parse(await askText(path, options));

// askText takes the path as its segments, which may be any text.
export async function askText(path, { query, method, body, patience = 25e3 } = {}) {
  const url = "api/" + path.map(encodeURIComponent).join("/") + (query ? "?" + new URLSearchParams(query) : "");
  let response, text;
  try {
    response = await fetch(url, {
      method,
      body: body && JSON.stringify(body),
      headers: { Authorization: "Bearer " + token.replace(/[^ -~]/g, "?"), ...(body && { "Content-Type": "application/json" }) },
      signal: AbortSignal.timeout(patience),
    });
    text = await response.text();
  } catch {
    throw new Failure(0, "The console does not answer.");
  }
  if (!response.ok) throw new Failure(response.status, text.trim().slice(0, 300));
  return text;
}

// poll runs step again and again while the user is signed in, never twice at once. A step
// that fails is passed to failed. poll returns a function that brings the next run forward.
export function poll(pause, step, failed, { hidden = false } = {}) {
  let timer, running, again;
  async function run() {
    if (running) {
      again = true;
      return;
    }
    clearTimeout(timer);
    running = true;
    try {
      if (token && document.hidden === hidden) await step();
    } catch (error) {
      if (!(error instanceof Failure)) reportError(error);
      failed(error);
    }
    timer = setTimeout(run, again ? 0 : pause);
    running = again = false;
  }
  document.addEventListener("visibilitychange", run);
  timer = setTimeout(run);
  return run;
}
