// Every point and setting of a device, searchable.

/** @import { Point, WholeDevice } from "./api.js" */
/** @import { View } from "./dom.js" */
import { saveCsv } from "./csv.js";
import { h } from "./dom.js";
import { clockTime, counted, exact, matches } from "./format.js";
import { button, emptyNote, noValue, note, paged, panel, searchBox, switcher, table } from "./parts.js";
import { isAlarm, isSetting, pointName } from "./points.js";
import { choice, isLive } from "./state.js";

/** @type {Record<string, (point: Point) => boolean>} */
const POINT_KINDS = {
  All: () => true,
  Readings: (point) => !isSetting(point) && !isAlarm(point),
  Settings: isSetting,
  Alarms: isAlarm,
};

/** @type {(point: Point) => View | string} */
function pointValue(point) {
  const { value, name, unit } = point;
  if (value === null) return noValue(point.quality);
  if (isAlarm(point)) return value ? h("strong", {}, "active") : "clear";
  const isDate = name.endsWith("timestamp") && unit === "seconds";
  return point.text ?? (isDate ? clockTime(value * 1000) : exact(value, unit));
}

/** @type {(point: Point) => View} */
function pointRow(point) {
  const { title, detail } = pointName(point);
  const kind = isSetting(point) ? "setting" : isAlarm(point) ? "alarm" : point.derived && "derived";
  return h(
    "tr",
    {},
    h("th", { scope: "row" }, title, " ", note(detail), " ", kind && h("span", { class: "tag" }, kind)),
    h("td", { class: "value" }, pointValue(point)),
    h("td", {}, point.time && clockTime(point.time)),
    h("td", {}, point.description),
  );
}

/** @type {(point: Point) => string} */
const searchText = ({ name, labels, quality, text, description }) =>
  [name, ...Object.entries(labels).flat(), quality, text, description].join(" ");

/** A file outlives the banner that says its values are old. @type {(point: Point) => Point} */
const withdrawn = (point) =>
  point.quality === "good" ? { ...point, quality: "stale", value: null, text: undefined } : point;

/** @type {(device: WholeDevice) => View} */
export function pointPanel(device) {
  const [kind, query] = [choice("Kind of point") || "All", choice("search")];
  const found = device.points.filter(
    (point) => POINT_KINDS[kind](point) && (!query || matches(searchText(point), query)),
  );
  const [shown, more] = paged("points", found, 100);
  return panel(
    "Points and settings",
    [
      note(counted(found.length, "row")),
      switcher("Kind of point", Object.keys(POINT_KINDS), kind),
      searchBox("Search points"),
      button("Save CSV", () => saveCsv(device.name, isLive() ? found : found.map(withdrawn))),
    ],
    found.length > 0
      ? table("points", ["Point", "Value", "Read at", "Description"], shown.map(pointRow))
      : emptyNote("No point matches."),
    more,
  );
}
