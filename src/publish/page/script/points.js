// Finding and naming a device's points.

/** @import { Point, WholeDevice } from "./api.js" */
import { labelText, words } from "./format.js";

/** The label that says more about a point than its name does. */
const NAMING_LABELS = new Map([
  ["setting", "setting"],
  ["alarm", "alarm"],
  ["cell_alarm", "alarm"],
]);

/** @type {(point: Point) => boolean} */
export const isSetting = (point) => point.name === "setting";

/** @type {(point: Point) => boolean} */
export const isAlarm = (point) => NAMING_LABELS.get(point.name) === "alarm";

/** @type {(point: Point) => { title: string, detail: string }} */
export function pointName(point) {
  const label = NAMING_LABELS.get(point.name) ?? "";
  return { title: words(point.labels[label] ?? point.name), detail: labelText(point.labels, [label]) };
}

/** @type {(device: WholeDevice, name: string, unit: string | null) => number | null} */
export const settingOf = (device, name, unit) =>
  device.points.find((point) => isSetting(point) && point.labels.setting === name && point.unit === unit)
    ?.value ?? null;

/** What stands for a device whose map uses no shared names. @type {(device: WholeDevice) => Point[]} */
export const leadingPoints = (device) =>
  device.points
    .filter((point) => !point.derived && !isSetting(point) && !isAlarm(point) && point.name !== "info")
    .filter((point) => point.text === undefined)
    .slice(0, 6);

/** @type {(point: Point) => string} */
export const pointKey = (point) => JSON.stringify([point.name, point.unit, point.labels]);
