// The CSV record of a trip, read into lines.

/** @import { Line, Moment } from "./line.js" */

/**
 * @typedef {{ number: string, volts: Line }} RecordedCell
 * @typedef {{ csv: string, moments: Moment[], cells: RecordedCell[], current: Line, voltage: Line,
 *   temperature: Line, alarms: string[] }} TripRecord
 */

/** A line breaks at a silence of this many usual intervals. */
const GAP_INTERVALS = 4;
const FIELD = /(?:"((?:[^"]|"")*)"|([^,\r\n]*))(,|\r?\n|$)/gy;

/** @type {(csv: string) => string[][]} */
function csvRows(csv) {
  /** @type {string[][]} */
  const rows = [[]];
  for (const [, quoted, plain, end] of csv.matchAll(FIELD)) {
    rows[rows.length - 1].push(quoted?.replaceAll('""', '"') ?? plain);
    if (end !== ",") rows.push([]);
  }
  return rows;
}

/** @type {(field: string) => number | null} */
const numberOf = (field) => (field !== "" && Number.isFinite(Number(field)) ? Number(field) : null);

/** @type {(times: number[]) => Moment[]} */
function momentsOf(times) {
  const intervals = times.slice(1).map((time, index) => time - times[index]);
  const usual = intervals.sort((a, b) => a - b)[Math.floor(intervals.length / 2)] ?? 0;
  return times.map((at) => ({ at, reachMs: GAP_INTERVALS * usual }));
}

/** @type {(csv: string) => TripRecord} */
export function parseRecord(csv) {
  const [header, ...rest] = csvRows(csv);
  const rows = rest.filter((row) => row.length === header.length && !Number.isNaN(Date.parse(row[0])));
  /** @type {(name: string) => string[]} */
  const column = (name) => {
    const index = header.indexOf(name);
    return rows.map((row) => row[index] ?? "");
  };
  const cells = header
    .filter((name) => /^cell_\d+$/.test(name))
    .map((name) => ({ number: name.slice("cell_".length), volts: column(name).map(numberOf) }))
    .filter(({ volts }) => volts.some((value) => value !== null));
  return {
    csv,
    moments: momentsOf(rows.map(([time]) => Date.parse(time))),
    cells,
    current: column("current").map(numberOf),
    voltage: column("voltage").map(numberOf),
    temperature: column("temperature").map(numberOf),
    alarms: column("alarms"),
  };
}

/** @type {(record: TripRecord, at: number) => number} */
export function nearestRow({ moments }, at) {
  const distance = (/** @type {number} */ row) => Math.abs(moments[row].at - at);
  return moments.reduce((best, _, row) => (distance(row) < distance(best) ? row : best), 0);
}

/**
 * The cells, lowest first, in the last row up to `row` that has any.
 * @type {(record: TripRecord, row: number) => { row: number, cells: RecordedCell[] }}
 */
export function rankCells({ cells }, row) {
  while (row > 0 && cells.every(({ volts }) => volts[row] === null)) row--;
  const read = cells.filter(({ volts }) => volts[row] !== null);
  return { row, cells: read.sort((a, b) => Number(a.volts[row]) - Number(b.volts[row])) };
}
