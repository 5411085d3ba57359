// One quantity of a trip's record, plotted over time.

/** @import { Child, View } from "./dom.js" */
/** @import { Line, Moment, Range } from "./line.js" */
/** @import { RecordedCell, TripRecord } from "./trip-record.js" */
import { h } from "./dom.js";
import { rounded } from "./format.js";
import { linePath, rangeOf } from "./line.js";
import { noValue } from "./parts.js";
import { rankCells } from "./trip-record.js";

/**
 * A trace with a `name` has its value shown.
 * @typedef {{ style: "lowest" | "highest" | "others" | "plain", name?: string, lines: Line[] }} Trace
 * @typedef {{ title: string, unit: string, ticks: number[], traces: (Trace & { path: string })[] }} Chart
 */

/** More cells are drawn as the two edges of their band. */
const MOST_LINES = 64;

/** The least height of a chart, which keeps the last digit's noise from filling it. @type {Record<string, number>} */
const LEAST_SPAN = { volts: 0.02, amperes: 1, celsius: 2 };

/** Round values that enclose a range, lowest first. @type {(range: Range, leastSpan: number) => number[]} */
function ticksAround({ low, high }, leastSpan) {
  const margin = Math.max(0, leastSpan - (high - low)) / 2;
  const rough = (high - low + 2 * margin) / 4;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  const [first, last] = [Math.floor((low - margin) / step), Math.ceil((high + margin) / step)];
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

/** None if nothing was read. @type {(moments: Moment[], title: string, unit: string, traces: Trace[]) => Chart[]} */
function chartOf(moments, title, unit, traces) {
  const range = rangeOf(traces.flatMap(({ lines }) => lines));
  if (!range) return [];
  const ticks = ticksAround(range, LEAST_SPAN[unit]);
  const axis = { low: ticks[0], high: ticks[ticks.length - 1] };
  const pathOf = (/** @type {Trace} */ { lines }) =>
    lines.map((line) => linePath(moments, line, axis)).join("");
  return [{ title, unit, ticks, traces: traces.map((trace) => ({ ...trace, path: pathOf(trace) })) }];
}

/** @type {(cells: RecordedCell[]) => Line[]} */
function bandEdges(cells) {
  const ranges = cells[0].volts.map((_, row) => rangeOf([cells.map(({ volts }) => volts[row])]));
  return [ranges.map((range) => range?.low ?? null), ranges.map((range) => range?.high ?? null)];
}

/** @type {(record: TripRecord, tripRow: number) => Trace[]} */
function cellTraces(record, tripRow) {
  const ranked = rankCells(record, tripRow).cells;
  const [lowest, highest] = ranked.length > 1 ? [ranked[0], ranked[ranked.length - 1]] : [];
  const others = record.cells.filter((cell) => cell !== lowest && cell !== highest);
  const lines = others.length > MOST_LINES ? bandEdges(others) : others.map(({ volts }) => volts);
  if (!lowest || !highest) return [{ style: "others", lines }];
  return [
    { style: "others", lines },
    { style: "highest", name: `Cell ${highest.number}`, lines: [highest.volts] },
    { style: "lowest", name: `Cell ${lowest.number}`, lines: [lowest.volts] },
  ];
}

/** @type {(record: TripRecord, tripRow: number) => Chart[]} */
export function chartsOf(record, tripRow) {
  /** @type {(title: string, unit: string, line: Line) => Chart[]} */
  const single = (title, unit, line) =>
    chartOf(record.moments, title, unit, [{ style: "plain", name: "", lines: [line] }]);
  return [
    ...chartOf(record.moments, "Cells", "volts", cellTraces(record, tripRow)),
    ...single("Current", "amperes", record.current),
    ...single("Voltage", "volts", record.voltage),
    ...single("Hottest probe", "celsius", record.temperature),
  ];
}

/** @type {(trace: Trace, unit: string, row: number) => Child} */
function traceValue({ style, name, lines }, unit, row) {
  if (name === undefined) return null;
  const value = lines[0][row];
  const shown = value === null ? noValue("missing") : h("strong", {}, rounded(value, unit));
  return h("span", { class: `trace ${style}` }, name && [h("i"), `${name} `], shown);
}

/**
 * It shows the values of `row`. `onPoint` is given the pointer's place, from 0 to 1.
 * @type {(chart: Chart, row: number, onPoint: (share: number) => void) => View}
 */
export function chartView({ title, unit, ticks, traces }, row, onPoint) {
  const point = (/** @type {PointerEvent & { currentTarget: HTMLElement }} */ event) => {
    const { left, width } = event.currentTarget.getBoundingClientRect();
    onPoint((event.clientX - left) / width);
  };
  const values = traces.map((trace) => traceValue(trace, unit, row));
  return h(
    "figure",
    { key: title, class: title === "Cells" ? "chart tall" : "chart" },
    h("figcaption", {}, h("h3", {}, title), values),
    h(
      "div",
      { class: "canvas", "aria-hidden": "true", onpointermove: point, onpointerdown: point },
      ticks.map((tick, index) =>
        h(
          "div",
          { class: "tick", "--height": index / (ticks.length - 1) },
          h("span", {}, rounded(tick, unit)),
        ),
      ),
      h(
        "svg",
        { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
        traces.map(({ style, path }) => h("path", { class: `trace ${style}`, d: path })),
      ),
      h("div", { class: "moment" }),
      h("div", { class: "cursor" }),
    ),
  );
}
