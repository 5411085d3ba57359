// Fetches what the daemon remembers of the opened device: its last day and its trips.

/** @import { Trip } from "./api.js" */
/** @import { Sample } from "./history.js" */
/** @import { Chart } from "./trip-chart.js" */
/** @import { TripRecord } from "./trip-record.js" */
import { devicePath, get, request, secondsSince } from "./api.js";
import { samplesOf } from "./history.js";
import { chartsOf } from "./trip-chart.js";
import { nearestRow, parseRecord } from "./trip-record.js";

/**
 * @typedef {{ samples: Sample[], fetchedAt: number }} Day
 * @typedef {{ trip: Trip, record: TripRecord, charts: Chart[], isFinal: boolean }} OpenedTrip
 * @typedef {{ device: string, day: Day | null, trips: Trip[], tripId: string | null,
 *   opened: OpenedTrip | "absent" }} Past
 */

/** Well within the time for which the page keeps its own samples, so that the two always meet. */
const DAY_REFRESH_MS = 60_000;
/** The record of 2,048 cells is megabytes, and the link may be slow. */
const RECORD_PATIENCE_MS = 60_000;
/** A record that a stop of the daemon cut short never becomes complete. */
const ABANDONED_SECONDS = 600;

/** @type {(device: string, known: Day | null) => Promise<Day>} */
async function getDay(device, known) {
  if (known && Math.abs(Date.now() - known.fetchedAt) < DAY_REFRESH_MS) return known;
  return { samples: samplesOf(await get(`${devicePath(device)}/trends`)), fetchedAt: Date.now() };
}

/** @type {(trip: Trip, known: OpenedTrip | null) => Promise<OpenedTrip>} */
async function getTrip(trip, known) {
  if (known?.isFinal) return known;
  // The trip's own `path` is absolute, and would leave a proxy's prefix.
  const path = `${devicePath(trip.device)}/trips/${encodeURIComponent(trip.id)}`;
  const record = parseRecord(await (await request(path, RECORD_PATIENCE_MS)).text());
  const charts = chartsOf(record, nearestRow(record, Date.parse(trip.time)));
  return { trip, record, charts, isFinal: trip.complete || secondsSince(trip.time) > ABANDONED_SECONDS };
}

/**
 * A failure leaves what was known: the present values matter more, and must still be shown.
 * @type {(device: string, tripId: string | null, before: Past | null) => Promise<Past>}
 */
export async function getPast(device, tripId, before) {
  const known = before?.device === device ? before : { day: null, trips: [], tripId: null, opened: null };
  /** @type {Promise<Trip[]>} */
  const listed = get(`trips?${new URLSearchParams({ device })}`);
  const [day, trips] = await Promise.all([
    getDay(device, known.day).catch(() => known.day),
    listed.catch(() => known.trips),
  ]);
  const trip = trips.find(({ id }) => String(id) === tripId);
  const knownTrip = known.tripId === tripId && known.opened !== "absent" ? known.opened : null;
  const opened = trip && (await getTrip(trip, knownTrip).catch(() => knownTrip));
  return { device, day, trips, tripId, opened: opened ?? "absent" };
}
