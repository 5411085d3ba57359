// What the page knows, and the polling that keeps it fresh.

/** @import { Alarm, Bank, Bus, Change, Device, WholeDevice } from "./api.js" */
/** @import { Sample } from "./history.js" */
/** @import { Past } from "./past.js" */
/** @import { Verdict } from "./verdict.js" */
import { Refusal, devicePath, get, getEvents } from "./api.js";
import { withSample } from "./history.js";
import { getPast } from "./past.js";
import { leadingPoints, pointKey } from "./points.js";
import { groupBy, judgeDevice } from "./verdict.js";

/**
 * @typedef {{ at: number, devices: Device[], banks: Bank[], buses: Bus[], events: Change[],
 *   alarms: Map<string, Alarm[]>, verdicts: Map<string, Verdict>, opened: WholeDevice | null }} Site
 */

const POLL_MS = 2000;
/** Older values are not live, even if no request has failed: the laptop may have slept. */
const LIVE_MS = 15_000;
/** The points of 2,048 cells are megabytes, and the link may be slow. */
const POINTS_PATIENCE_MS = 30_000;

export const state = {
  /** @type {Site | null} */
  site: null,
  /** Why the last poll failed. */
  failure: "",
  needsToken: false,
  /** By device. @type {Map<string, Sample[]>} */
  history: new Map(),
  /** Of the opened device. @type {Past | null} */
  past: null,
  /** Search texts and other choices, by address and name. @type {Map<string, string>} */
  choices: new Map(),
  onChange: () => {},
};

/** @type {() => URLSearchParams} */
export const route = () => new URLSearchParams(location.hash.slice(1));

/** @type {(name: string) => string} */
export const choice = (name) => state.choices.get(`${route()} ${name}`) ?? "";

/** @type {(name: string, value: string) => void} */
export function choose(name, value) {
  state.choices.set(`${route()} ${name}`, value);
  state.onChange();
}

/** @type {() => boolean} */
export const isLive = () => state.site !== null && !state.failure && Date.now() - state.site.at < LIVE_MS;

/** @type {(name: string | null) => Promise<WholeDevice | null>} */
async function getOpened(name) {
  try {
    return name ? await get(devicePath(name), POINTS_PATIENCE_MS) : null;
  } catch (error) {
    if (error instanceof Refusal && error.status === 404) return null;
    throw error;
  }
}

/** @type {() => Promise<Site>} */
async function getSite() {
  const at = Date.now();
  /** @type {[Device[], Alarm[], Bank[], Bus[], Change[], WholeDevice | null]} */
  const [listed, active, banks, buses, events, opened] = await Promise.all([
    get("devices"),
    get("alarms"),
    get("banks"),
    get("buses"),
    getEvents(state.site?.events ?? []),
    getOpened(route().has("trip") ? null : route().get("device")),
  ]);
  const devices = listed.map((device) => (device.name === opened?.name ? opened : device));
  const alarms = groupBy(active, (alarm) => alarm.device);
  const verdicts = new Map(
    devices.map((device) => [device.name, judgeDevice(device, alarms.get(device.name) ?? [])]),
  );
  return { at, devices, banks, buses, events, alarms, verdicts, opened };
}

/** @type {(site: Site) => Map<string, Sample[]>} */
function historyWith({ devices, opened, at }) {
  return new Map(
    devices.map((device) => {
      const points = device === opened ? leadingPoints(opened) : [];
      const values = { ...device.summary, ...Object.fromEntries(points.map((p) => [pointKey(p), p.value])) };
      return [device.name, withSample(state.history.get(device.name) ?? [], values, at)];
    }),
  );
}

/** The address whose past is being fetched. @type {string | null} */
let fetchingPast = null;

/** Runs beside the poll, so that a long record never holds up the present values. @type {() => Promise<void>} */
async function refreshPast() {
  const [address, device] = [String(route()), route().get("device")];
  if (!device || fetchingPast === address) return;
  fetchingPast = address;
  const past = await getPast(device, route().get("trip"), state.past);
  if (fetchingPast === address) fetchingPast = null;
  if (address !== String(route())) return;
  state.past = past;
  state.onChange();
}

let pollTimer = 0;
let latestPoll = 0;

/** Polls now and from now on. An earlier poll that is still under way is ignored. @type {() => Promise<void>} */
export async function poll() {
  clearTimeout(pollTimer);
  const thisPoll = ++latestPoll;
  const result = await getSite().catch((/** @type {Error} */ error) => error);
  if (thisPoll !== latestPoll) return;
  state.needsToken = result instanceof Refusal && result.status === 401;
  if (state.needsToken) {
    state.site = null;
    state.past = null;
    state.failure = "";
  } else if (result instanceof Error) {
    state.failure = result instanceof Refusal ? result.message : "The daemon does not answer.";
  } else {
    state.site = result;
    state.failure = "";
    state.history = historyWith(result);
    void refreshPast();
  }
  if (!state.needsToken) pollTimer = setTimeout(poll, POLL_MS);
  state.onChange();
}
