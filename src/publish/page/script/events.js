// Recent changes, the newest first.

/** @import { Change } from "./api.js" */
/** @import { Child, View } from "./dom.js" */
/** @import { Site } from "./state.js" */
/** @import { Level } from "./verdict.js" */
import { findingName, splitVerdict } from "./diagnosis.js";
import { h } from "./dom.js";
import { clockTime, dotted, exact, labelText, matches, words } from "./format.js";
import { deviceLink, emptyNote, icon, note, paged, panel, searchBox, tripLink } from "./parts.js";
import { choice } from "./state.js";

/** @type {(change: Change) => { level: Level, text: string, detail: string }} */
function describeChange(change) {
  const { kind, labels, unit } = change;
  const name = words(change.name ?? "");
  const severity = /** @type {Level} */ (labels.severity ?? "warning");
  if (kind === "finding_raised") return { level: severity, ...splitVerdict(change.detail ?? name) };
  const detail = dotted(labels.severity, labelText(labels, ["alarm", "severity", "setting"]), change.detail);
  const [before, after] = [change.old, change.new].map((value) =>
    typeof value === "number" ? exact(value, unit) : value,
  );
  /** @type {Record<string, [Level, string]>} */
  const kinds = {
    device_up: ["ok", "Answering"],
    device_down: ["down", "Stopped answering"],
    alarm_raised: [severity, `${name} raised`],
    alarm_cleared: ["ok", `${name} cleared`],
    finding_cleared: ["ok", `${findingName(change.name ?? "")} cleared`],
    setting_changed: ["info", `${name} changed from ${before} to ${after}`],
    firmware_changed: ["info", `Firmware changed from ${before} to ${after}`],
    command: ["info", `Command: ${change.name}`],
  };
  const [level, text] = kinds[kind] ?? ["info", words(kind)];
  return { level, text, detail };
}

/** @type {(change: Change) => Child} */
function recordLink({ device, trip }) {
  const id = trip?.split("/").at(-1);
  return id && tripLink(device, decodeURIComponent(id), "Trip\u00a0record");
}

/** @type {(changes: Change[], first: number, namesDevice: boolean) => Child[]} */
export function eventList(changes, first, namesDevice) {
  if (changes.length === 0) return [emptyNote("No events.")];
  const [shown, more] = paged("events", [...changes].reverse(), first);
  const items = shown.map((change) => {
    const { level, text, detail } = describeChange(change);
    return h(
      "li",
      { key: change.id },
      h("time", { datetime: change.time }, clockTime(change.time)),
      icon(level),
      h(
        "div",
        {},
        namesDevice && deviceLink(change.device),
        " ",
        text,
        " ",
        note(detail),
        recordLink(change),
      ),
    );
  });
  return [h("ol", { class: "events" }, items), more];
}

/** @type {(site: Site) => View[]} */
export function eventsView({ events }) {
  const found = events.filter((change) => {
    const { text, detail } = describeChange(change);
    return matches(`${change.device} ${text} ${detail}`, choice("search"));
  });
  return [
    h("h1", {}, "Events"),
    panel("Newest first", [searchBox("Search events")], eventList(found, 100, true)),
  ];
}
