// A device's past values: the daemon's last day, and then what the page has seen itself.

/** @import { Trends, Values } from "./api.js" */
import { browserTime } from "./api.js";
import { linePath, rangeOf } from "./line.js";

/**
 * No line is drawn to a sample that comes more than `reachMs` later.
 * @typedef {{ at: number, values: Values, reachMs: number }} Sample
 */

const KEPT_MS = 15 * 60 * 1000;
const LIVE_REACH_MS = 15 * 1000;

/** @type {(samples: Sample[], values: Values, at: number) => Sample[]} */
export const withSample = (samples, values, at) => [
  ...samples.filter((sample) => at - sample.at < KEPT_MS && sample.at < at),
  { at, values, reachMs: LIVE_REACH_MS },
];

/** From the first step that has a value. @type {(trends: Trends) => Sample[]} */
export function samplesOf({ start, step_seconds, values }) {
  const [startMs, stepMs, series] = [browserTime(start), step_seconds * 1000, Object.entries(values)];
  const samples = (series[0]?.[1] ?? []).map((_, index) => ({
    at: startMs + index * stepMs,
    values: Object.fromEntries(series.map(([name, numbers]) => [name, numbers[index]])),
    reachMs: 2 * stepMs,
  }));
  const first = samples.findIndex(({ values }) => Object.values(values).some((value) => value !== null));
  return first < 0 ? [] : samples.slice(first);
}

/** @type {(day: Sample[], live: Sample[]) => Sample[]} */
export const joined = (day, live) => [...day.filter(({ at }) => at < (live[0]?.at ?? Infinity)), ...live];

/**
 * One value's course as an SVG path in a box of 100 by 100.
 * @type {(samples: Sample[], name: string) => { path: string, low: number, high: number } | null}
 */
export function trendOf(samples, name) {
  const values = samples.map(({ values }) => values[name] ?? null);
  const range = rangeOf([values]);
  if (!range) return null;
  // A floor on the height keeps the last digit's noise from filling the box.
  const height = Math.max(range.high - range.low, Math.abs(range.high) * 0.005) || 1;
  const middle = (range.low + range.high) / 2;
  return {
    ...range,
    path: linePath(samples, values, { low: middle - height / 2, high: middle + height / 2 }),
  };
}
