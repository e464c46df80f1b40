// The four figures at the top.

import { $, setText } from "./dom.js";
import { count, duration, number, percent, plural } from "./format.js";

const RATE_OVER = 10e3;
let history = []; // of the windows judged so far

function showRate({ now, verdicts, lag_ms: lag }) {
  const total = Object.values(verdicts).reduce((sum, n) => sum + n);
  history = history.filter((old) => now - old.now <= RATE_OVER && old.total > 0 && old.total <= total);
  const rate = history.length ? (1e3 * (total - history[0].total)) / (now - history[0].now) : NaN;
  history.push({ now, total });
  setText($("rate"), !Number.isFinite(rate) ? "–" : rate < 10 ? number(rate, 2) : count(rate));
  const failed = verdicts.forged + verdicts.replayed + verdicts.malformed;
  setText($("rate-note"), `${count(total)} so far, ${count(failed)} failed. Lag ${duration(lag)}.`);
}

function showGauge(bar, mark, value, reference) {
  $(bar).style.width = `${100 * Math.min(value, 1)}%`;
  $(mark).style.left = `${100 * Math.min(reference, 1)}%`;
}

function showPlan(plan, devices) {
  setText($("spent"), plan ? percent(plan.spent) : "–");
  setText($("budget"), plan ? `of ${percent(plan.budget)} allowed` : "");
  setText($("loss"), plan ? percent(plan.worst_case_loss) : "–");
  setText($("optimum"), plan ? `optimum ${percent(plan.optimum_loss)}` : "");
  const overdue = plan?.overdue ? `, ${count(plan.overdue)} overdue` : "";
  setText($("budget-note"), plan ? `Checking ${count(plan.checked)} of ${count(devices)} (${plan.strategy})${overdue}.` : "No plan is in force.");
  const taps = plan?.taps ? `, with ${plural(plan.taps, "tap")}` : "";
  setText($("loss-note"), plan ? `Of the fleet’s value${taps}.` : "");
  showGauge("spent-bar", "budget-mark", plan?.spent ?? 0, plan?.budget ?? 0);
  // The optimum keeps its place, and the bar shows how far past it the plan is.
  const scale = Math.max(2 * (plan?.optimum_loss ?? 0), plan?.worst_case_loss ?? 0, 1e-4);
  showGauge("loss-bar", "optimum-mark", (plan?.worst_case_loss ?? 0) / scale, (plan?.optimum_loss ?? 0) / scale);
}

export function show(state) {
  const { open } = state.incidents;
  setText($("open-count"), count(open));
  setText($("open-note"), `${count(state.counts["!"])} under attack and ${count(state.counts.s)} silent, of ${plural(state.devices, "device")}.`);
  $("figure-incidents").classList.toggle("alarmed", open > 0);
  showRate(state);
  showPlan(state.plan, state.devices);
}
