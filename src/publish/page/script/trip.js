// A device's trips, and the view of what led to one.

/** @import { Trip } from "./api.js" */
/** @import { Child, View } from "./dom.js" */
/** @import { OpenedTrip } from "./past.js" */
/** @import { TripRecord } from "./trip-record.js" */
import { h } from "./dom.js";
import { saveFile } from "./files.js";
import { clockTime, counted, dotted, rounded, words } from "./format.js";
import { shareOfTime } from "./line.js";
import { button, deviceLink, emptyNote, icon, note, paged, panel, tripLink } from "./parts.js";
import { choice, choose, state } from "./state.js";
import { chartView } from "./trip-chart.js";
import { nearestRow, rankCells } from "./trip-record.js";

/** @type {(trips: Trip[]) => Child} */
export function tripPanel(trips) {
  const [shown, more] = paged("trips", trips, 5);
  const items = shown.map(({ id, device, time, cause, complete }) =>
    h(
      "li",
      { key: id },
      h("time", { datetime: time }, clockTime(time)),
      icon("protection"),
      h("div", {}, tripLink(device, String(id), words(cause)), !complete && note("not complete")),
    ),
  );
  return trips.length > 0 && panel("Trips", [], h("ol", { class: "events" }, items), more);
}

/** @type {(milliseconds: number) => string} */
function fromTheTrip(milliseconds) {
  const seconds = Math.round(Math.abs(milliseconds) / 100) / 10;
  return seconds === 0
    ? "at the trip"
    : `${seconds}\u00a0s ${milliseconds < 0 ? "before" : "after"} the trip`;
}

/** Picks a row with the keyboard, or with a finger. @type {(record: TripRecord, row: number, text: string) => View} */
const rowSlider = ({ moments }, row, text) =>
  h("input", {
    type: "range",
    "aria-label": "Time",
    "aria-valuetext": text,
    max: moments.length - 1,
    value: row,
    oninput: (/** @type {{ target: HTMLInputElement }} */ { target }) => choose("row", target.value),
  });

/** @type {(opened: OpenedTrip) => View} */
function plots({ trip, record, charts }) {
  const { moments, alarms } = record;
  const [start, end, tripAt] = [moments[0].at, moments[moments.length - 1].at, Date.parse(trip.time)];
  const row = Math.min(Number(choice("row") || nearestRow(record, tripAt)), moments.length - 1);
  const { at } = moments[row];
  const when = dotted(clockTime(at), fromTheTrip(at - tripAt));
  /** @type {(share: number) => void} */
  const onPoint = (share) => choose("row", String(nearestRow(record, start + share * (end - start))));
  const tripShare = Math.min(Math.max(shareOfTime(moments, tripAt), 0), 1);
  return h(
    "div",
    { class: "plots", "--trip": tripShare, "--cursor": shareOfTime(moments, at) },
    h("p", { class: "picked" }, h("strong", {}, when), note(alarms[row] && `Active: ${alarms[row]}`)),
    h("div", { class: "time-axis" }, rowSlider(record, row, when)),
    charts.map((chart) => chartView(chart, row, onPoint)),
    h("div", { class: "time-axis" }, note(clockTime(start)), note(clockTime(end))),
  );
}

/** @type {(opened: OpenedTrip) => Child} */
function extremes({ trip, record }) {
  const { row, cells } = rankCells(record, nearestRow(record, Date.parse(trip.time)));
  if (cells.length < 2) return null;
  const [lowest, highest] = [cells[0], cells[cells.length - 1]].map(
    ({ number, volts }) => `cell\u00a0${number} at ${rounded(volts[row] ?? NaN, "volts")}`,
  );
  return h("p", {}, `At the trip the lowest was ${lowest}, and the highest ${highest}.`);
}

/** @type {(device: string, id: string) => Child[]} */
export function tripView(device, id) {
  const { past } = state;
  const opened = past?.device === device && past.tripId === id ? past.opened : "loading";
  const back = h("p", {}, "← ", deviceLink(device));
  if (typeof opened === "string") {
    const why = opened === "loading" ? "Loading…" : "This record is no longer kept, or cannot be fetched.";
    return [back, h("h1", {}, "Trip"), emptyNote(why)];
  }
  const { trip, record } = opened;
  const about = dotted(
    `${device} tripped at ${clockTime(trip.time)}`,
    counted(record.moments.length, "poll"),
    !trip.complete && "the record is not complete",
    "positive current is charging",
  );
  const save = () => saveFile(`${device}-trip`, new Date(trip.time), "csv", record.csv);
  return [
    back,
    h(
      "div",
      { key: "headline", class: "headline" },
      h("h1", {}, icon("protection"), words(trip.cause)),
      note(about),
    ),
    extremes(opened),
    panel(
      "Before and after",
      [button("Save CSV", save)],
      record.moments.length > 0 ? plots(opened) : emptyNote("The record has no rows."),
    ),
  ];
}
