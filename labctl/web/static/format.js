// Live numbers and times as text, with a decimal point. A campaign's result comes ready worded: see blocks.js.

export const NONE = "–";
const formats = new Map(); // making one is slow, and a large lab shows thousands of numbers a second

function english(value, options = {}) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en-US", options));
  return formats.get(key).format(value).replace(/^-/, "−");
}

export const whole = (value) => (value == null ? NONE : english(Math.round(value) || 0));

export function number(value, digits = 4) {
  if (value == null) return NONE;
  if (value !== 0 && (Math.abs(value) < 1e-4 || Math.abs(value) >= 1e12)) return value.toExponential(digits - 1);
  return english(value || 0, { maximumSignificantDigits: digits });
}

/** A reading with its unit, or the word of one that is pass or fail. */
export const measured = ({ value, symbol }) => (typeof value === "string" ? value : `${number(value)} ${symbol}`);

/** With the decimals that a tolerance calls for, so that a readout keeps its width. */
export function readout(value, tolerance) {
  if (value == null) return NONE;
  const decimals = Math.min(6, Math.max(0, Math.ceil(-Math.log10(tolerance || 1) + 0.5)));
  return english(Number(value.toFixed(decimals)) || 0, {
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
  });
}

/** A number in little room, such as "300 k". */
export function short(value, digits = 3) {
  if (value == null) return NONE;
  if (value >= 1e12) return number(value, digits);
  const [size, prefix] = [
    [1e9, " G"],
    [1e6, " M"],
    [1e4, " k"],
  ].find(([from]) => value >= from) ?? [1, ""];
  return number(value / (size === 1e4 ? 1e3 : size), digits) + prefix;
}

// The next four must agree with `life`, `life_bound`, `show_age` and `show_duration` of the service, because the
// overview has only the numbers. tests/presentation/ checks that.

export function life(value, unit, roundingMode = "halfEven") {
  if (!value) return value === 0 ? `0 ${unit}` : "none";
  const options = { minimumSignificantDigits: 4, maximumSignificantDigits: 4, roundingMode };
  const rounded = Number(value.toPrecision(12));
  const [mantissa, exponent] = english(rounded, { ...options, notation: "scientific" }).split("E");
  if (exponent > -4 && exponent < 9) return `${english(rounded, options)} ${unit}`;
  return `${mantissa}×10${exponent.replace("-", "⁻").replace(/\d/g, (digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit])} ${unit}`;
}

export const lifeBound = (value, unit) => life(value, unit, "floor");

export const hours = (value) =>
  value == null ? NONE : english(value, { minimumFractionDigits: 2, maximumFractionDigits: 2 });

export function duration(seconds) {
  if (seconds == null) return NONE;
  const [size, unit] = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
  ].find(([length]) => seconds >= 2 * length) ?? [1, "s"];
  const amount = Math.max(0, Math.round(seconds)) / size;
  return `${amount < 100 ? number(amount, 3) : whole(amount)} ${unit}`;
}

const pad = (value) => String(value).padStart(2, "0");

/** UTC seconds as local "2027-03-01 14:05:09". */
export function moment(at) {
  if (at == null) return NONE;
  const t = new Date(at * 1000);
  const day = [t.getFullYear(), pad(t.getMonth() + 1), pad(t.getDate())].join("-");
  return `${day} ${[t.getHours(), t.getMinutes(), t.getSeconds()].map(pad).join(":")}`;
}

export const minute = (at) => moment(at).slice(0, 16);
export const words = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
/** A message with a capital, unless it seems to begin with a name such as plc-1. */
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]*( [a-z]|$))/, (first) => first.toUpperCase());
export const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export const verdictWord = ({ passed }) => ({ true: "PASSED", false: "FAILED", null: "NOT DECIDED" })[passed];
