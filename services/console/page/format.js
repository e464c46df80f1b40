// Numbers and times as people read them. Times are milliseconds, or RFC 3339, and are shown in the browser's zone.

// The letters are the server's.
export const STATES = { a: "Authentic", u: "Unchecked", "!": "Under attack", s: "Silent", "?": "Suspect", n: "No data" };

const pad = (n, width = 2) => String(n).padStart(width, "0");

export const count = (n) => Math.round(n).toLocaleString("en-US");
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

// percent takes what is below a billionth for rounding error. Nothing else becomes 0% or 100%.
export function percent(share) {
  if (share > 1e-9 && share < 1e-4) return "<0.01%";
  if (share < 1 - 1e-9 && share >= 0.9995) return ">99.9%";
  return `${Number(Number((100 * share).toFixed(2)).toPrecision(3))}%`;
}

export function number(value, digits = 3) {
  const size = Math.abs(value);
  if (size !== 0 && (size >= 1e7 || size < 1e-4)) return Number(value.toPrecision(digits)).toExponential();
  return String(Number(value.toPrecision(digits)));
}

export function duration(ms) {
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  if (ms < 120e3) return `${number(ms / 1e3)} s`;
  if (ms < 7200e3) return `${number(ms / 60e3)} min`;
  return `${number(ms / 3600e3)} h`;
}

export function clock(time, decimals = 0) {
  const d = new Date(time);
  const fraction = decimals ? "." + pad(d.getMilliseconds(), 3).slice(0, decimals) : "";
  return `${pad(d.getHours())}:${pad(d.getMinutes())}:${pad(d.getSeconds())}${fraction}`;
}

// when adds the date to a time that is not today's.
export function when(time, decimals = 0) {
  const d = new Date(time);
  const today = d.toDateString() === new Date().toDateString();
  return (today ? "" : `${d.getFullYear()}-${pad(d.getMonth() + 1)}-${pad(d.getDate())} `) + clock(time, decimals);
}
