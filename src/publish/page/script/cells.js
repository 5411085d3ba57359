// One quantity across a device's cells: its limits, and which cells stand out.

/** @import { Alarm, Labels, Point, WholeDevice } from "./api.js" */
/** @import { Level } from "./verdict.js" */
import { findingName } from "./diagnosis.js";
import { words } from "./format.js";
import { settingOf } from "./points.js";
import { groupBy, needsAttention, worstFirst } from "./verdict.js";

/**
 * `usual` is the distance from the median that is no news; it keeps noise from looking dramatic.
 * @typedef {{ title: string, name: string, unit: string, usual: (median: number) => number,
 *   upper: string[], lower: string[], caveat?: string }} Quantity
 * @typedef {{ value: number, side: 1 | -1, level: "warning" | "protection", name: string }} Limit
 * @typedef {{ level: Level, text: string }} Flag
 * @typedef {{ index: number, number: string, point: Point, deviation: number | null, flags: Flag[] }} Cell
 * @typedef {{ quantity: Quantity, cells: Cell[], limits: Limit[], median: number | null, usual: number, reach: number,
 *   lowest?: Cell, highest?: Cell, oddest?: Cell }} Survey
 */

/** @type {Quantity[]} */
const QUANTITIES = [
  {
    title: "Voltage",
    name: "cell_voltage",
    unit: "volts",
    usual: (median) => median * 0.01,
    upper: ["cell_overvoltage"],
    lower: ["cell_undervoltage"],
  },
  {
    title: "Temperature",
    name: "cell_temperature",
    unit: "celsius",
    usual: () => 5,
    upper: ["cell_overtemperature", "charge_overtemperature", "discharge_overtemperature"],
    lower: ["cell_undertemperature", "discharge_undertemperature"],
  },
  {
    title: "Resistance (estimate)",
    name: "cell_internal_resistance_estimate",
    unit: "ohms",
    usual: (median) => median * 0.25,
    upper: [],
    lower: [],
    caveat: "Estimated from how each voltage follows the current; it includes the links",
  },
];

/** @type {(device: WholeDevice, quantity: Quantity) => Point[]} */
function cellPoints(device, { name, unit }) {
  const points = device.points
    .filter((point) => point.name === name && point.unit === unit && point.labels.cell)
    .sort((a, b) => Number(a.labels.cell) - Number(b.labels.cell));
  // A map has room for more cells than most packs have; but a silent cell that should be there is shown.
  const last = points.findLastIndex(({ quality }) => quality === "good" || quality === "stale");
  return last < 0 ? [] : points.slice(0, Math.max(last + 1, settingOf(device, "cell_count", null) ?? 0));
}

/** @type {(device: WholeDevice) => Quantity[]} */
export const quantitiesOf = (device) =>
  QUANTITIES.filter((quantity) => cellPoints(device, quantity).length > 0);

/** The nearest limit of each level on each side. @type {(device: WholeDevice, quantity: Quantity) => Limit[]} */
function limitsOf(device, { upper, lower, unit }) {
  /** @type {(names: string[], side: Limit["side"], level: Limit["level"]) => Limit[]} */
  const nearest = (names, side, level) =>
    names
      .flatMap((name) => {
        const value = settingOf(device, `${name}_${level}`, unit);
        return value === null ? [] : { value, side, level, name: `${name}_${level}` };
      })
      .sort((a, b) => (a.value - b.value) * side)
      .slice(0, 1);
  return /** @type {const} */ (["protection", "warning"]).flatMap((level) => [
    ...nearest(upper, 1, level),
    ...nearest(lower, -1, level),
  ]);
}

/** Modules may number their cells alike. @type {(labels: Labels, point: Point) => boolean} */
const isOfCell = (labels, point) =>
  Object.entries(labels).every(([name, value]) => (point.labels[name] ?? value) === value);

/** @type {(device: WholeDevice, alarms: Alarm[], quantity: Quantity) => Survey} */
export function surveyCells(device, alarms, quantity) {
  const [points, limits] = [cellPoints(device, quantity), limitsOf(device, quantity)];
  const sorted = points.flatMap(({ value }) => value ?? []).sort((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  const median = sorted.length > 0 ? (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2 : null;
  const alarmsByCell = groupBy(alarms, (alarm) => alarm.labels.cell);
  const cells = points.map((point, index) => {
    const [number, value] = [point.labels.cell, point.value];
    const passed = limits.find((limit) => value !== null && (value - limit.value) * limit.side > 0);
    const flags = [
      ...(alarmsByCell.get(number) ?? []).map(({ severity, alarm }) => ({
        level: severity,
        text: words(alarm),
      })),
      ...device.findings
        .filter(({ labels }) => labels.cell === number && isOfCell(labels, point))
        .map(({ severity, finding }) => ({ level: severity, text: findingName(finding) })),
      ...(passed ? [{ level: passed.level, text: `Past the ${passed.level} limit` }] : []),
    ];
    const deviation = value === null || median === null ? null : value - median;
    return { index, number, point, deviation, flags: flags.filter(needsAttention).sort(worstFirst) };
  });
  const isLevel = sorted[0] === sorted.at(-1);
  const [lowest, highest] = [sorted[0], sorted.at(-1)].map((end) =>
    isLevel ? undefined : cells.find(({ point }) => point.value === end),
  );
  const [below, above] = [-(lowest?.deviation ?? 0), highest?.deviation ?? 0];
  const usual = Math.abs(quantity.usual(median ?? 0)) || 1;
  const reach = Math.max(below, above, usual);
  return {
    quantity,
    cells,
    limits,
    median,
    usual,
    reach,
    lowest,
    highest,
    oddest: above > below ? highest : lowest,
  };
}
