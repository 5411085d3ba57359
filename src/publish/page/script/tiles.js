// A device's main values, each with its trend.

/** @import { Point, WholeDevice } from "./api.js" */
/** @import { Child, View } from "./dom.js" */
/** @import { Sample } from "./history.js" */
import { h } from "./dom.js";
import { dotted, duration, rounded } from "./format.js";
import { trendOf } from "./history.js";
import { noValue, note } from "./parts.js";
import { leadingPoints, pointKey, pointName } from "./points.js";

const MAIN_VALUES = [
  ["state_of_charge", "State of charge"],
  ["voltage", "Voltage"],
  ["current", "Current"],
  ["cell_voltage_min", "Lowest cell"],
  ["cell_voltage_spread", "Cell spread"],
  ["cell_temperature_max", "Hottest"],
];

/** @type {(title: string, point: Point, samples: Sample[], key: string) => View} */
function tile(title, { value, unit, quality }, samples, key) {
  const trend = trendOf(samples, key);
  const [low, high] = trend ? [rounded(trend.low, unit), rounded(trend.high, unit)] : [];
  const range = low === high ? `steady at ${low}` : `${low} to ${high}`;
  return h(
    "div",
    { class: "tile" },
    h("h3", {}, title),
    h("p", {}, value === null ? noValue(quality) : rounded(value, unit)),
    h(
      "svg",
      { class: "trend", viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
      h("path", { d: trend?.path }),
    ),
    note(trend && (value === null ? `was ${range}` : range)),
  );
}

/** @type {(device: WholeDevice, samples: Sample[]) => Child} */
export function tileRow(device, samples) {
  const main = MAIN_VALUES.flatMap(([name, title]) => {
    const point = device.points.find(
      (point) => point.name === name && Object.keys(point.labels).length === 0,
    );
    return point && name in device.summary ? tile(title, point, samples, name) : [];
  });
  const tiles =
    main.length > 0
      ? main
      : leadingPoints(device).map((point) =>
          tile(dotted(...Object.values(pointName(point))), point, samples, pointKey(point)),
        );
  const seconds = ((samples.at(-1)?.at ?? 0) - (samples[0]?.at ?? 0)) / 1000;
  return (
    tiles.length > 0 &&
    h(
      "section",
      { key: "tiles", class: "main-values" },
      h("h2", { class: "unseen" }, "Main values"),
      h("div", { class: "tiles" }, tiles),
      note(
        dotted(
          `Trends cover the last ${duration(seconds)}`,
          "current" in device.summary && "positive current is charging",
        ),
      ),
    )
  );
}
