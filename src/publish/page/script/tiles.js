// A device's main values, each with its trend.

/** @import { Point, WholeDevice } from "./api.js" */
/** @import { Child, View } from "./dom.js" */
/** @import { Sample } from "./history.js" */
import { h } from "./dom.js";
import { dotted, duration, rounded } from "./format.js";
import { joined, trendOf } from "./history.js";
import { noValue, note, switcher } from "./parts.js";
import { leadingPoints, pointKey, pointName } from "./points.js";
import { choice } from "./state.js";

const [DAY, LIVE] = ["Day", "Live"];
const NEARLY_A_DAY_SECONDS = 23.5 * 3600;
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

/** @type {(device: WholeDevice, day: Sample[], live: Sample[]) => Child} */
export function tileRow(device, day, live) {
  const period = choice("Trends") || DAY;
  const samples = period === DAY ? joined(day, live) : live;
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
  const caption = dotted(
    `Trends cover the last ${seconds > NEARLY_A_DAY_SECONDS ? "day" : duration(seconds)}`,
    samples.length > live.length && "older values are 5-minute means",
    "current" in device.summary && "positive current is charging",
  );
  return (
    tiles.length > 0 &&
    h(
      "section",
      { key: "tiles", class: "main-values" },
      h("h2", { class: "unseen" }, "Main values"),
      h("div", { class: "tiles" }, tiles),
      h("footer", {}, note(caption), day.length > 0 && switcher("Trends", [DAY, LIVE], period)),
    )
  );
}
