// The values that the page has seen since it was opened.

/** @import { Values } from "./api.js" */

/** @typedef {{ at: number, values: Values }} Sample */

const KEPT_MS = 15 * 60 * 1000;
/** No line is drawn across a longer silence. */
const GAP_MS = 15 * 1000;

/** @type {(samples: Sample[], values: Values, at: number) => Sample[]} */
export const withSample = (samples, values, at) => [
  ...samples.filter((sample) => at - sample.at < KEPT_MS && sample.at < at),
  { at, values },
];

/**
 * One value's course as an SVG path in a box of 100 by 100.
 * @type {(samples: Sample[], name: string) => { path: string, low: number, high: number } | null}
 */
export function trendOf(samples, name) {
  const numbers = samples.flatMap(({ values }) => values[name] ?? []);
  if (numbers.length === 0) return null;
  const [low, high] = [Math.min(...numbers), Math.max(...numbers)];
  // A floor on the range keeps the last digit's noise from filling the box.
  const range = Math.max(high - low, Math.abs(high) * 0.005) || 1;
  const [start, end] = [samples[0].at, samples[samples.length - 1].at];
  let joinsUntil = -Infinity;
  const steps = samples.map(({ at, values }) => {
    const [value, isJoined] = [values[name] ?? null, at <= joinsUntil];
    joinsUntil = value === null ? -Infinity : at + GAP_MS;
    if (value === null) return "";
    const x = (100 * (at - start)) / (end - start || 1);
    const y = 50 - (100 * (value - (low + high) / 2)) / range;
    return `${isJoined ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}${isJoined ? "" : "h0"}`;
  });
  return { path: steps.join(""), low, high };
}
