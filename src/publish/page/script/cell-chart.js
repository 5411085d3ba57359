// The cells as bars against their limits, or as a heat map when there are many.

/** @import { Alarm, WholeDevice } from "./api.js" */
/** @import { Cell, Survey } from "./cells.js" */
/** @import { Child, Props, View } from "./dom.js" */
import { quantitiesOf, surveyCells } from "./cells.js";
import { h } from "./dom.js";
import { counted, dotted, labelText, rounded, signed, words } from "./format.js";
import { icon, note, panel, switcher } from "./parts.js";
import { choice, choose } from "./state.js";

const MOST_BARS = 32;
const SHADES = 4;

/** Keeps a unit's prefix, which the chart's other numbers may not share. @type {(text: string) => string} */
const withoutUnit = (text) => text.replace(/\u00a0(V|°C|mΩ)$/, "");

/** @type {(cell: Cell, survey: Survey) => string} */
function describeCell({ number, point, deviation, flags }, { quantity }) {
  return dotted(
    `Cell ${number}`,
    labelText(point.labels, ["cell"]),
    point.value === null ? point.quality : rounded(point.value, quantity.unit),
    deviation !== null && `${signed(deviation, quantity.unit)} from the median`,
    ...flags.map(({ text }) => text),
  );
}

/** @type {(cell: Cell, survey: Survey) => string} */
function cellMark(cell, { lowest, highest }) {
  if (cell.flags.length > 0) return "!";
  return cell === lowest ? "▼" : cell === highest ? "▲" : "";
}

/** @type {(cell: Cell, survey: Survey, picked: Cell, kind: string) => Props} */
const cellProps = (cell, survey, picked, kind) => ({
  id: `cell-${cell.index}`,
  class: `cell ${kind} ${cell.point.value === null ? "blank" : ""} ${cell.flags.length > 0 ? `flagged ${cell.flags[0].level}` : ""}`,
  role: "option",
  "aria-selected": String(cell === picked),
  title: describeCell(cell, survey),
  onclick: () => choose("cell", cell.number),
});

/** One tab stop, with arrow keys inside. @type {(survey: Survey, picked: Cell, columns: number) => Props} */
function pickerProps({ cells, quantity }, picked, columns) {
  const { index } = picked;
  const targets = new Map([
    ["ArrowLeft", index - 1],
    ["ArrowRight", index + 1],
    ["ArrowUp", index - columns],
    ["ArrowDown", index + columns],
    ["Home", 0],
    ["End", cells.length - 1],
  ]);
  return {
    role: "listbox",
    tabindex: 0,
    "aria-label": `${quantity.title} of each cell`,
    "aria-activedescendant": `cell-${index}`,
    "--columns": columns,
    onkeydown: (/** @type {KeyboardEvent} */ event) => {
      const target = targets.get(event.key) ?? -1;
      if (!cells[target] || event.altKey) return;
      event.preventDefault();
      choose("cell", cells[target].number);
      document.getElementById(`cell-${target}`)?.scrollIntoView({ block: "nearest", inline: "nearest" });
    },
  };
}

/** @type {(survey: Survey, picked: Cell) => View} */
function barChart(survey, picked) {
  const { cells, limits, reach, median, quantity } = survey;
  const ends = [(median ?? 0) - reach, (median ?? 0) + reach, ...limits.map(({ value }) => value)];
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  /** The share of the plot's height, leaving room below and above. @type {(value: number) => string} */
  const height = (value) => (0.2 + (0.73 * (value - low)) / (high - low)).toFixed(4);
  const column = (/** @type {Cell} */ cell) => {
    const { value, quality } = cell.point;
    const label = value === null ? quality : withoutUnit(rounded(value, quantity.unit));
    const lean = (cell.deviation ?? 0) / reach;
    return h(
      "div",
      cellProps(cell, survey, picked, "column"),
      h(
        "div",
        { class: "plot" },
        h("div", { class: "bar", "--height": value === null ? 1 : height(value) }, h("span", {}, label)),
      ),
      h("div", { class: "number" }, cell.number, h("b", {}, cellMark(cell, survey))),
      h("div", { class: `lean ${lean < 0 ? "below" : "above"}`, "--size": Math.abs(lean).toFixed(3) }),
    );
  };
  const lines = limits.map(({ value, level, name }) =>
    h("div", { class: `limit ${level}`, "--height": height(value), title: words(name) }),
  );
  // Of two limits too close for a label each, the legend names both.
  const labelled = limits.filter(
    (limit, index) =>
      !limits.slice(0, index).some(({ value }) => Math.abs(value - limit.value) < 0.08 * (high - low)),
  );
  const axis = h(
    "div",
    { class: "axis", "aria-hidden": "true" },
    h(
      "div",
      { class: "plot" },
      labelled.map(({ value }) => h("span", { "--height": height(value) }, rounded(value, quantity.unit))),
    ),
    h("div", { class: "number" }, "Cell"),
    median !== null &&
      h("div", { class: "lean-scale" }, "From median", note(`±${rounded(reach, quantity.unit)}`)),
  );
  const bars = h(
    "div",
    { ...pickerProps(survey, picked, cells.length), class: "bars" },
    cells.map(column),
    h("div", { class: "limits", "aria-hidden": "true" }, lines),
  );
  return h("div", { key: "bars", class: "bar-chart" }, axis, h("div", { class: "scroller" }, bars));
}

/** @type {(survey: Survey, picked: Cell) => View} */
function heatMap(survey, picked) {
  const { cells, usual, quantity } = survey;
  const isNarrow = innerWidth < 800;
  const columns = cells.length <= 256 ? 16 : cells.length <= 1024 || isNarrow ? 32 : 64;
  const hasRoom = columns === 16 && !isNarrow;
  const tiles = cells.flatMap((cell) => {
    const { value } = cell.point;
    // The scale is fixed, so that one dead cell does not make the weak ones look well.
    const shade = Math.round(Math.max(-1, Math.min((cell.deviation ?? 0) / usual, 1)) * SHADES);
    const sign = Math.abs(shade) < SHADES / 2 || hasRoom ? "" : shade < 0 ? "−" : "+";
    const mark = cellMark(cell, survey) || (value === null ? "×" : sign);
    const label = hasRoom && value !== null ? ` ${withoutUnit(rounded(value, quantity.unit))}` : "";
    const props = {
      ...cellProps(cell, survey, picked, `shade${shade}`),
      "aria-label": describeCell(cell, survey),
    };
    return [
      cell.index % columns === 0 && h("small", { "aria-hidden": "true" }, cell.number),
      h("div", props, mark + label),
    ];
  });
  const kind = `heat-map ${hasRoom ? "roomy" : ""}`;
  return h("div", { ...pickerProps(survey, picked, columns), key: "heat", class: kind }, tiles);
}

/** @type {(survey: Survey, isHeatMap: boolean) => View} */
function chartLegend({ quantity: { unit, caveat }, lowest, highest, median, limits, usual }, isHeatMap) {
  /** @type {(sample: Child, text: string) => View} */
  const entry = (sample, text) => h("li", {}, sample, text);
  /** @type {(mark: string, word: string, cell?: Cell) => Child} */
  const extreme = (mark, word, cell) =>
    cell &&
    entry(h("b", {}, mark), `${word}: cell ${cell.number}, ${rounded(cell.point.value ?? NaN, unit)}`);
  const shades = Array.from({ length: 2 * SHADES + 1 }, (_, step) =>
    h("i", { class: `shade${step - SHADES}` }),
  );
  const limitEntries = [...new Set(limits.map(({ level }) => level))].map((level) => {
    const sides = limits.filter((limit) => limit.level === level).sort((a, b) => a.side - b.side);
    const values = sides.map(({ side, value }) => `${side < 0 ? "below" : "above"} ${rounded(value, unit)}`);
    return entry(!isHeatMap && h("i", { class: `limit ${level}` }), `${words(level)} ${values.join(", ")}`);
  });
  return h(
    "ul",
    { class: "legend" },
    extreme("▼", "Lowest", lowest),
    extreme("▲", "Highest", highest),
    median !== null && entry(null, `Median ${rounded(median, unit)}`),
    isHeatMap &&
      median !== null &&
      h(
        "li",
        {},
        `≤ ${signed(-usual, unit)}`,
        h("span", { class: "ramp" }, shades),
        `≥ ${signed(usual, unit)}`,
      ),
    limits.length > 0 ? limitEntries : entry(null, caveat ?? "No limits are known"),
  );
}

/** @type {(device: WholeDevice, alarms: Alarm[]) => Child} */
export function cellPanel(device, alarms) {
  const quantities = quantitiesOf(device);
  if (quantities.length === 0) return null;
  const quantity = quantities.find(({ title }) => title === choice("Quantity")) ?? quantities[0];
  const survey = surveyCells(device, alarms, quantity);
  const { cells, oddest } = survey;
  const picked =
    cells.find(({ number }) => number === choice("cell")) ??
    cells.find(({ flags }) => flags.length > 0) ??
    oddest ??
    cells[0];
  const isHeatMap = cells.length > MOST_BARS;
  const unread = cells.filter(({ point }) => point.value === null).length;
  const titles = quantities.map(({ title }) => title);
  return panel(
    "Cells",
    [
      note(dotted(counted(cells.length, "cell"), unread > 0 && `${unread} without a reading`)),
      titles.length > 1 && switcher("Quantity", titles, quantity.title),
    ],
    h(
      "p",
      { class: "readout" },
      picked.flags.length > 0 && icon(picked.flags[0].level),
      describeCell(picked, survey),
    ),
    isHeatMap ? heatMap(survey, picked) : barChart(survey, picked),
    chartLegend(survey, isHeatMap),
  );
}
