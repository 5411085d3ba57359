// Is it all right, and if not, what is wrong, in which cell and since when?

/** @import { Alarm, Bank, Bus, Device, Values } from "./api.js" */
import { asFinding } from "./diagnosis.js";
import { counted, labelText, rounded, words } from "./format.js";

/** The worst first. */
export const LEVELS = /** @type {const} */ ([
  "critical",
  "fault",
  "protection",
  "down",
  "warning",
  "check",
  "ok",
  "up",
  "info",
]);

/**
 * @typedef {typeof LEVELS[number]} Level
 * @typedef {{ level: Level, text: string, detail?: string | null, since?: string | null }} Finding
 * @typedef {{ level: Level, findings: Finding[] }} Verdict
 */

/** A share of the cell voltage, so that it suits 3.2 V cells and 12 V blocks. */
const WIDE_SPREAD = 0.04;
const BUSY_BUS = 0.9;
const MANY_FAILURES = 0.05;

/** @type {(a: { level: Level }, b: { level: Level }) => number} */
export const worstFirst = (a, b) => LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level);

/** @type {(item: { level: Level }) => boolean} */
export const needsAttention = (item) => worstFirst(item, { level: "ok" }) < 0;

/** @type {(candidates: (Finding | false)[], otherwise: Level) => Verdict} */
function verdictOf(candidates, otherwise) {
  const findings = candidates.filter((finding) => finding !== false).sort(worstFirst);
  return { level: findings.find(needsAttention)?.level ?? otherwise, findings };
}

/** @type {<T>(items: T[], keyOf: (item: T) => string) => Map<string, T[]>} */
export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

/** @type {(cells: string[]) => string} */
function inCells(cells) {
  const numbers = [...new Set(cells)];
  if (numbers.length === 0) return "";
  const more = numbers.length > 6 ? ` and ${numbers.length - 6} more` : "";
  return `: ${numbers.length > 1 ? "cells" : "cell"}\u00a0${numbers.slice(0, 6).join(", ")}${more}`;
}

/** The cell that a pack-wide alarm about cell voltages points to now. @type {(name: string, summary: Values) => string} */
function suspect(name, { cell_voltage_min_cell: lowest, cell_voltage_max_cell: highest }) {
  const isImbalance = name === "cell_imbalance";
  const parts = [
    lowest && (isImbalance || name === "cell_undervoltage") && `cell\u00a0${lowest} is lowest`,
    highest && (isImbalance || name === "cell_overvoltage") && `cell\u00a0${highest} is highest`,
  ].filter(Boolean);
  return parts.length > 0 ? `: ${parts.join(", ")}` : "";
}

/** One finding for an alarm, however many cells have it. @type {(alarms: Alarm[], summary: Values) => Finding[]} */
function alarmFindings(alarms, summary) {
  return [...groupBy(alarms, (alarm) => `${alarm.alarm} ${alarm.severity}`).values()].map((group) => {
    const { alarm, severity, description } = group[0];
    const cells = group.flatMap(({ labels }) => labels.cell ?? []);
    const parts = new Set(group.map(({ labels }) => labelText(labels, ["alarm", "severity", "cell"])));
    return {
      level: severity,
      text: words(alarm) + (inCells(cells) || suspect(alarm, summary)),
      detail: [description, ...[...parts].slice(0, 6)].filter(Boolean).join("; "),
      since: group.map(({ since }) => since).sort()[0],
    };
  });
}

/** @type {(device: Device, alarms: Alarm[]) => Verdict} */
export function judgeDevice(device, alarms) {
  const { summary, error } = device;
  if (!device.up) {
    const text = device.last_success ? "Not answering" : "Has not answered yet";
    return verdictOf([{ level: "down", text, detail: error, since: device.last_success }], "down");
  }
  /** @type {(name: string) => boolean} */
  const isRaised = (name) => alarms.some(({ alarm, severity }) => alarm === name && severity !== "info");
  const { cell_voltage_spread: spread, cell_voltage_max: highest } = summary;
  const isUneven = (spread ?? 0) > WIDE_SPREAD * (highest ?? Infinity) && !isRaised("cell_imbalance");
  const passed = device.voltage_limits_passed.filter((limit) => !isRaised(limit));
  return verdictOf(
    [
      ...alarmFindings(alarms, summary),
      ...device.findings.map(asFinding),
      ...passed.map((limit) => ({
        level: /** @type {Level} */ ("warning"),
        text: `Past its ${limit.replaceAll("_", " ")} limit${suspect(limit, summary)}`,
      })),
      isUneven && {
        level: "check",
        text: `Cells ${rounded(spread ?? 0, "volts")} apart${suspect("cell_imbalance", summary)}`,
      },
      error !== null && { level: "check", text: "Trouble reading it", detail: error },
      device.alarms_read === false && { level: "check", text: "Some of its alarms cannot be read" },
    ],
    // A device that has no alarms to give cannot be called all right.
    device.alarms_read === null ? "up" : "ok",
  );
}

/** @type {(bank: Bank, verdicts: Map<string, Verdict>) => Verdict} */
export function judgeBank(bank, verdicts) {
  const members = bank.members.flatMap((name) => {
    const verdict = verdicts.get(name);
    return verdict ? { name, ...verdict } : [];
  });
  const differing = bank.differing_settings.length;
  return verdictOf(
    [
      ...members.filter(needsAttention).map(({ name, findings: [worst] }) => ({
        ...worst,
        text: worst.level === "down" ? `No totals while ${name} is down` : `${name} · ${worst.text}`,
      })),
      differing > 0 && {
        level: "check",
        text: `${counted(differing, "setting differs", "settings differ")} between its packs`,
      },
    ],
    members.some(({ level }) => level === "up") ? "up" : "ok",
  );
}

/** @type {(bus: Bus) => number} */
export const requestCount = (bus) => Object.values(bus.requests).reduce((sum, count) => sum + count, 0);

/** @type {(bus: Bus) => Verdict} */
export function judgeBus(bus) {
  const silent = bus.devices.length - bus.devices_up;
  const strangers = bus.unconfigured_units.map(({ unit }) => unit).join(", ");
  const isPolled = bus.mode === "poll";
  // An exception is the device's answer, so the wire did its part.
  const lost = requestCount(bus) - bus.requests.ok - bus.requests.exception;
  const isLossy = silent === 0 && lost > Math.max(10, MANY_FAILURES * requestCount(bus));
  return verdictOf(
    [
      !bus.connected &&
        bus.error !== null && { level: "down", text: "The port is not open", detail: bus.error },
      silent > 0 && {
        level: bus.devices_up === 0 ? "down" : "warning",
        text: `${counted(silent, "device is", "devices are")} not answering`,
      },
      isPolled && bus.other_master && { level: "warning", text: "Another master is sending on this bus" },
      isPolled && bus.utilization > BUSY_BUS && { level: "check", text: "The bus is nearly full" },
      isLossy && { level: "check", text: `${counted(lost, "request")} got no usable reply` },
      strangers !== "" && { level: "info", text: `Units heard that are not in the config: ${strangers}` },
    ],
    "ok",
  );
}
