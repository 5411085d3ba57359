// One device: what is wrong, its main values, its cells, its events and all its points.

/** @import { Point, WholeDevice } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Site } from "./state.js" */
import { cellPanel } from "./cell-chart.js";
import { h } from "./dom.js";
import { dotted, labelText, rounded, words } from "./format.js";
import { eventList } from "./events.js";
import { badge, emptyNote, factList, findingList, noValue, note, panel } from "./parts.js";
import { pointPanel } from "./point-table.js";
import { recordingPanel } from "./recording.js";
import { isLive, state } from "./state.js";
import { tileRow } from "./tiles.js";
import { tripPanel } from "./trip.js";

/** Shared names that say how the battery is doing, beyond the main values. */
const CONDITION = [
  "state",
  "charge_stage",
  "switch",
  "power",
  "time_to_empty",
  "time_to_full",
  "capacity_remaining",
  "capacity_full",
  "capacity_estimate",
  "state_of_health",
  "cycles",
  "internal_resistance_estimate",
  "insulation_resistance",
  "temperature",
];

/** @type {(point: Point) => [string, Child][]} */
function conditionFact({ name, labels, value, unit, quality }) {
  // Of a set of states only the present one is news, and a missing point may simply not be fitted.
  if ("state" in labels) return value ? [[words(name), labels.state.replaceAll("_", " ")]] : [];
  if (value === null && quality !== "stale") return [];
  const title = [words(name), ...Object.values(labels)].join(", ").replaceAll("_", " ");
  if (value === null) return [[title, noValue(quality)]];
  return [[title, name === "switch" ? (value ? "on" : "off") : rounded(value, unit)]];
}

/** @type {(device: WholeDevice) => Child} */
function conditionPanel({ points }) {
  const facts = CONDITION.flatMap((name) =>
    points.filter((point) => point.name === name).flatMap(conditionFact),
  );
  return facts.length > 0 && panel("Condition", [], factList(facts));
}

/** @type {(site: Site, name: string) => Child[]} */
export function deviceView(site, name) {
  const verdict = site.verdicts.get(name);
  const device = site.devices.find((device) => device.name === name);
  if (!device || !verdict) return [h("h1", {}, name), emptyNote("The config has no device of this name.")];
  const about = dotted(
    device.title,
    `bus ${device.bus}, unit ${device.unit}`,
    device.bank && `bank ${device.bank}`,
    labelText(device.info),
    labelText(device.labels),
  );
  const top = [
    h("div", { key: "headline", class: "headline" }, h("h1", {}, name), badge(verdict.level), note(about)),
    findingList(verdict.findings),
  ];
  const { opened } = site;
  if (opened?.name !== name)
    return [...top, emptyNote(isLive() ? "Loading…" : "Its points cannot be fetched.")];
  const events = site.events.filter((change) => change.device === name);
  const past = state.past?.device === name ? state.past : null;
  return [
    ...top,
    tileRow(opened, past?.day?.samples ?? [], state.history.get(name) ?? []),
    cellPanel(opened, site.alarms.get(name) ?? []),
    tripPanel(past?.trips ?? []),
    h(
      "div",
      { class: "side-by-side" },
      conditionPanel(opened),
      panel("Events", [], eventList(events, 8, false)),
    ),
    pointPanel(opened),
    recordingPanel(name),
  ];
}
