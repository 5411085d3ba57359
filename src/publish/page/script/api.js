// The REST API's objects, and the token that opens it.

/**
 * @typedef {Record<string, string>} Labels
 * @typedef {Record<string, number | null | undefined>} Values
 * @typedef {"good" | "stale" | "missing" | "unsupported"} Quality
 * @typedef {"info" | "warning" | "protection" | "fault"} Severity
 * @typedef {{ name: string, labels: Labels, value: number | null, unit: string | null, quality: Quality,
 *   time: string | null, derived: boolean, text?: string, description?: string }} Point
 * @typedef {{ finding: string, cell: number | null, labels: Labels, severity: "info" | "warning" | "critical",
 *   time: string, detail: string }} Diagnosed
 * @typedef {{ name: string, map: string, title: string, bus: string, unit: number, up: boolean,
 *   error: string | null, bank: string | null, labels: Labels, last_success: string | null, info: Labels,
 *   summary: Values, alarms_read: boolean | null, voltage_limits_passed: string[],
 *   findings: Diagnosed[] }} Device
 * @typedef {Device & { points: Point[] }} WholeDevice
 * @typedef {{ device: string, alarm: string, severity: Severity, labels: Labels, description: string | null,
 *   since: string }} Alarm
 * @typedef {{ id: number, time: string, device: string, kind: string, name: string | null, labels: Labels,
 *   old: number | string | null, new: number | string | null, unit: string | null, detail: string | null,
 *   trip?: string | null }} Change
 * @typedef {{ start: string, step_seconds: number, values: Record<string, (number | null)[]> }} Trends
 * @typedef {{ id: string | number, device: string, time: string, cause: string, complete: boolean }} Trip
 * @typedef {{ device: string, cell: number | null }} BankCell
 * @typedef {{ setting: string, labels: Labels, unit: string | null, values: Record<string, number> }} Difference
 * @typedef {{ name: string, up: boolean, members: string[], members_up: number, values: Values,
 *   lowest_cell: BankCell | null, highest_cell: BankCell | null, differing_settings: Difference[] }} Bank
 * @typedef {Record<string, number>} Counts
 * @typedef {{ name: string, port: string, mode: string, line: string | null, connected: boolean,
 *   error: string | null, utilization: number, other_master: boolean, devices: string[], devices_up: number,
 *   requests: Counts, failures: Counts, missed_polls: number, traffic: Counts,
 *   unconfigured_units: { unit: number }[],
 *   share: { address: string, clients: number, requests: Counts } | null }} Bus
 */

const TOKEN_KEY = `cellbus token ${location.pathname}`;

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} reason In the daemon's words, if the answer was its own.
   */
  constructor(status, reason) {
    super(`The server answers with HTTP status ${status}.`);
    this.status = status;
    this.reason = reason;
  }
}

/** A browser may forbid storage; the token then lasts until a reload. @type {() => Storage | undefined} */
function tabStorage() {
  try {
    return sessionStorage;
  } catch {
    return undefined;
  }
}

let token = tabStorage()?.getItem(TOKEN_KEY) ?? "";
let clockOffsetMs = 0;

/** @type {() => boolean} */
export const hasToken = () => token !== "";

/** @type {(text: string) => void} */
export function setToken(text) {
  token = text.replace(/\p{Cc}/gu, "").trim();
  if (token) tabStorage()?.setItem(TOKEN_KEY, token);
  else tabStorage()?.removeItem(TOKEN_KEY);
}

/** The daemon's clock may be far out on a gateway with no internet. @type {(time: string) => number} */
export const browserTime = (time) => Date.parse(time) - clockOffsetMs;

/** @type {(time: string) => number} */
export const secondsSince = (time) => Math.max(0, (Date.now() - browserTime(time)) / 1000);

/** @type {(name: string) => string} */
export const devicePath = (name) => `devices/${encodeURIComponent(name)}`;

/** @type {(path: string, patienceMs?: number) => Promise<Response>} */
export async function request(path, patienceMs = 8000) {
  // A header's characters are bytes, and the daemon compares UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token));
  const response = await fetch(`api/v1/${path}`, {
    headers: token ? { Authorization: `Bearer ${bytes}` } : {},
    signal: AbortSignal.timeout(patienceMs),
  });
  if (!response.ok) {
    const body = await response.json().catch(() => null);
    throw new Refusal(response.status, String(body?.error ?? ""));
  }
  const offset = Date.parse(response.headers.get("Date") ?? "") - Date.now();
  // The header counts whole seconds; following it closely would make ages jump back and forth.
  if (Math.abs(offset - clockOffsetMs) > 3000) clockOffsetMs = offset;
  return response;
}

/** @type {<T>(path: string, patienceMs?: number) => Promise<T>} */
export const get = async (path, patienceMs) => (await request(path, patienceMs)).json();

/** The daemon's events, fetching only the new ones if it can. @type {(known: Change[]) => Promise<Change[]>} */
export async function getEvents(known) {
  const last = known.at(-1);
  if (!last) return get("events");
  /** @type {Change[]} */
  const [overlap, ...fresh] = await get(`events?after=${last.id - 1}`);
  // A restarted daemon counts from 1 again.
  const isSameRun = overlap?.id === last.id && overlap.time === last.time;
  return isSameRun ? [...known, ...fresh].slice(-1000) : get("events");
}
