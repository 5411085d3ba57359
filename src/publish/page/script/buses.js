// The health of each serial line and network connection.

/** @import { Bus, Counts } from "./api.js" */
/** @import { Child, View } from "./dom.js" */
/** @import { Site } from "./state.js" */
/** @import { Verdict } from "./verdict.js" */
import { h } from "./dom.js";
import { dotted, rounded, words } from "./format.js";
import {
  badge,
  deviceLink,
  factList,
  findingList,
  icon,
  levelName,
  meter,
  note,
  paged,
  panel,
} from "./parts.js";
import { judgeBus, needsAttention, requestCount, worstFirst } from "./verdict.js";

/** Those that are not zero. @type {(counts: Counts, prefix?: string) => [string, string][]} */
const countFacts = (counts, prefix = "") =>
  Object.entries(counts)
    .filter(([, count]) => count > 0)
    .map(([name, count]) => [words(prefix + name).replace(/\bcrc\b/, "CRC"), count.toLocaleString("en")]);

/** @type {(bus: Bus) => [string, string][]} */
function shareFacts({ share }) {
  if (!share) return [];
  return [
    ["Shared on", share.address],
    ["Clients", String(share.clients)],
    ...countFacts(share.requests, "client requests: "),
  ];
}

/** @type {(bus: Bus & Verdict, site: Site) => View} */
function busPanel(bus, site) {
  const total = requestCount(bus);
  const failed = total - bus.requests.ok;
  const share = failed > 0 ? ` (${rounded(failed / total, "ratio")})` : "";
  const members = bus.devices.map((name) => {
    const level = site.verdicts.get(name)?.level ?? "up";
    return h(
      "li",
      { key: name },
      icon(level),
      deviceLink(name),
      needsAttention({ level }) && note(levelName(level)),
    );
  });
  return panel(
    bus.name,
    [note(dotted(bus.port, bus.line, bus.mode === "listen" && "listening only")), badge(bus.level)],
    findingList(bus.findings),
    factList([
      ["In use", h("span", {}, meter(bus.utilization), rounded(bus.utilization, "ratio"))],
      ["Requests", total.toLocaleString("en")],
      ["Failed", failed.toLocaleString("en") + share],
      ["Missed polls", bus.missed_polls.toLocaleString("en")],
      ...countFacts(bus.failures, "failed: "),
      ...countFacts(bus.traffic),
      ...shareFacts(bus),
    ]),
    h("ul", { class: "members", "aria-label": "Devices" }, members),
  );
}

/** @type {(site: Site) => Child[]} */
export function busesView(site) {
  const buses = site.buses.map((bus) => ({ ...bus, ...judgeBus(bus) })).sort(worstFirst);
  const [shown, more] = paged("buses", buses, 50);
  return [
    h("div", { class: "headline" }, h("h1", {}, "Buses"), note("Counts run from the daemon's start.")),
    h(
      "div",
      { class: "side-by-side" },
      shown.map((bus) => busPanel(bus, site)),
    ),
    more,
  ];
}
