// Points as a CSV file, in the API's base units.

/** @import { Point } from "./api.js" */
import { saveFile } from "./files.js";

/** Where a spreadsheet could begin a formula: many split fields at a semicolon or a tab too. */
const FORMULA_START = /(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

/** @type {(field: string | number | null | undefined) => string} */
function csvField(field) {
  if (typeof field !== "string") return String(field ?? "");
  const text = field.replace(FORMULA_START, "$1'");
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** @type {(device: string, points: Point[]) => string} */
function csvOf(device, points) {
  const rows = points.map(({ name, labels, value, text, unit, quality, time, description }) => {
    const pairs = Object.entries(labels).map(([label, word]) => `${label}=${word}`);
    return [device, name, pairs.join(" "), text ?? value, unit, quality, time, description];
  });
  const heading = ["device", "name", "labels", "value", "unit", "quality", "time", "description"];
  // Without the byte-order mark, Excel reads the file in a legacy code page.
  return `\ufeff${[heading, ...rows].map((row) => `${row.map(csvField).join(",")}\r\n`).join("")}`;
}

/** @type {(device: string, points: Point[]) => void} */
export const saveCsv = (device, points) => saveFile(device, new Date(), "csv", csvOf(device, points));
