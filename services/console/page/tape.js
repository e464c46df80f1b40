// A Tape holds the windows of one channel that have been fetched, and the stretch of time in view.

import { ask } from "./api.js";

const MAX_WINDOWS = 6000;

export class Tape {
  #windows = new Map();
  #judged = null; // up to which the view has been fetched, or null if it has not

  // device is what the server says of it. end is null while the view follows the present.
  constructor({ id, device, incidentID }, channel) {
    Object.assign(this, { id, incidentID, channel, length: device.window_ms, maxSpan: device.max_span_ms, end: null, truncated: false });
    this.span = Math.max(Math.min(10e3, 500 * this.length), 10 * this.length);
  }

  get live() {
    return this.end === null;
  }

  get fetched() {
    return this.#judged !== null;
  }

  range(now) {
    const end = this.end ?? now;
    return [end - this.span, end];
  }

  view(end, span) {
    this.end = end;
    this.span = Math.min(Math.max(span, Math.max(this.length / 4, 20)), this.maxSpan);
    this.#judged = null;
    this.truncated = false;
  }

  // merge never gives up a look-back's finding or samples that the streams have since dropped.
  merge(trace) {
    for (const w of trace.windows) {
      const old = this.#windows.get(w.key);
      const verdict = old && (old.amended || w.verdict === "unknown") ? old : w;
      this.#windows.set(w.key, { ...verdict, points: w.points.length || !old ? w.points : old.points });
    }
    for (const w of trace.amendments) {
      const old = this.#windows.get(w.key);
      if (old) this.#windows.set(w.key, { ...w, points: old.points });
    }
    this.truncated ||= trace.truncated;
  }

  // fetch asks for what the view still lacks. A window is received only after its end, and
  // if the last ones in view are missing, they may have come seconds late.
  async fetch(now) {
    const [start, end] = this.range(now);
    const span = this.span;
    const wanted = this.end;
    const from = Math.floor(Math.max(start, this.#judged ?? start));
    const short = this.fetched && !this.live && !(this.inView(now).at(-1)?.at + this.length >= end);
    const to = Math.ceil(end + this.length + Math.min(short ? 5e3 : 1e3, this.maxSpan / 2));
    if (from >= to) return;
    const query = { channel: this.channel, from, to, span: Math.ceil(span), incident: this.incidentID ?? "" };
    const trace = await ask(["devices", this.id, "trace"], { query });
    this.merge(trace);
    if (this.span === span && this.end === wanted) this.#judged = trace.judged;
    this.#prune(now);
  }

  #prune(now) {
    const [start, end] = this.range(now);
    const distance = (w) => Math.abs(w.at - (start + end) / 2);
    if (this.#windows.size <= MAX_WINDOWS / 2 && !this.live) return;
    const near = [...this.#windows.values()].filter((w) => distance(w) < 2 * this.span + this.length);
    this.#windows = new Map(near.sort((a, b) => distance(a) - distance(b)).slice(0, MAX_WINDOWS).map((w) => [w.key, w]));
  }

  // inView returns the windows in view, in order.
  inView(now) {
    const [start, end] = this.range(now);
    return [...this.#windows.values()].filter((w) => w.at + w.length > start && w.at < end).sort((a, b) => a.at - b.at);
  }
}
