// Values over time as an SVG path in a box of 100 by 100.

/**
 * A moment is joined to the next if that comes within `reachMs`.
 * @typedef {{ at: number, reachMs: number }} Moment
 * @typedef {(number | null)[]} Line
 * @typedef {{ low: number, high: number }} Range
 */

/** @type {(lines: Line[]) => Range | null} */
export function rangeOf(lines) {
  let [low, high] = [Infinity, -Infinity];
  for (const line of lines) {
    for (const value of line) {
      if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  return low <= high ? { low, high } : null;
}

/** From 0 at the first moment to 1 at the last. @type {(moments: Moment[], at: number) => number} */
export function shareOfTime(moments, at) {
  const [start, end] = [moments[0].at, moments[moments.length - 1].at];
  return (at - start) / (end - start || 1);
}

/** It breaks where a value is missing. @type {(moments: Moment[], line: Line, range: Range) => string} */
export function linePath(moments, line, { low, high }) {
  let joinsUntil = -Infinity;
  const steps = moments.map(({ at, reachMs }, index) => {
    const [value, isJoined] = [line[index], at <= joinsUntil];
    joinsUntil = value === null ? -Infinity : at + reachMs;
    if (value === null) return "";
    const [x, y] = [100 * shareOfTime(moments, at), (100 * (high - value)) / (high - low)];
    return `${isJoined ? "L" : "M"}${x.toFixed(2)} ${y.toFixed(1)}${isJoined ? "" : "h0"}`;
  });
  return steps.join("");
}
