// Every bank and device on one screen, the worst first.

/** @import { Bank, BankCell, Device, Values } from "./api.js" */
/** @import { Child, View } from "./dom.js" */
/** @import { Site } from "./state.js" */
/** @import { Verdict } from "./verdict.js" */
import { cannotTellYet } from "./diagnosis.js";
import { h } from "./dom.js";
import { counted, dotted, exact, labelText, matches, rounded, words } from "./format.js";
import {
  badge,
  deviceLink,
  emptyNote,
  icon,
  levelName,
  meter,
  noValue,
  note,
  paged,
  panel,
  searchBox,
  sinceText,
  table,
} from "./parts.js";
import { choice, isLive } from "./state.js";
import { LEVELS, judgeBank, needsAttention, worstFirst } from "./verdict.js";

/**
 * `places` says which cell a value belongs to, and `lack` why a value may be null.
 * @typedef {Verdict & { name: string, heading: Child, about: string, values: Values,
 *   places: Record<string, string | null>, lack: string, extra?: Child }} Row
 */

const COLUMNS = [
  ["state_of_charge", "ratio", "Charge"],
  ["voltage", "volts", "Voltage"],
  ["current", "amperes", "Current"],
  ["cell_voltage_min", "volts", "Lowest cell"],
  ["cell_voltage_max", "volts", "Highest cell"],
  ["cell_temperature_max", "celsius", "Hottest"],
];

/** @type {(row: Row, column: string[]) => View} */
function valueCell({ values, places, lack }, [name, unit, heading]) {
  const value = values[name];
  if (value === undefined) return h("td", { class: "value none" });
  const props = { class: "value", "data-heading": heading };
  if (value === null) return h("td", props, noValue(lack));
  return h("td", props, rounded(value, unit), unit === "ratio" ? meter(value) : note(places[name]));
}

/** @type {(row: Row) => View} */
function overviewRow(row) {
  const [worst, ...others] = row.findings.filter(needsAttention);
  const more = others.length > 0 && `${others.length}\u00a0more`;
  const calm = row.level === "up" ? "Answers; its map has no alarms" : "No alarms";
  return h(
    "tr",
    { key: row.name, class: row.level },
    h("td", { class: "status" }, badge(row.level)),
    h("th", { scope: "row" }, row.heading, note(row.about)),
    h(
      "td",
      { class: worst ? "finding" : "finding calm" },
      worst ? [h("strong", {}, worst.text), note(dotted(sinceText(worst), more))] : calm,
      row.extra,
    ),
    COLUMNS.map((column) => valueCell(row, column)),
  );
}

/** @type {(name: string, rows: Row[], first: number) => Child[]} */
function overviewTable(name, rows, first) {
  const [shown, more] = paged(`${name.toLowerCase()}s`, rows.sort(worstFirst), first);
  const headings = ["Status", name, "Finding", ...COLUMNS.map(([, , heading]) => heading)];
  return [table("overview", headings, shown.map(overviewRow)), more];
}

/** @type {(cell: number | null | undefined) => string | null} */
const cellName = (cell) => (cell ? `cell\u00a0${cell}` : null);

/** @type {(device: Device, verdict: Verdict) => Row} */
const deviceRow = ({ name, title, bank, summary, up, last_success, findings }, verdict) => ({
  ...verdict,
  name,
  heading: deviceLink(name),
  about: dotted(title, bank && `bank ${bank}`),
  values: summary,
  places: {
    cell_voltage_min: cellName(summary.cell_voltage_min_cell),
    cell_voltage_max: cellName(summary.cell_voltage_max_cell),
  },
  lack: !up && last_success ? "stale" : "missing",
  extra:
    !needsAttention(verdict) && cannotTellYet(findings) && note("Cannot tell yet if its cells are sound"),
});

/** @type {(bank: Bank) => Child} */
function differenceList({ differing_settings }) {
  const items = differing_settings.map(({ setting, labels, unit, values }) => {
    const each = Object.entries(values).map(([device, value]) => `${device}: ${exact(value, unit)}`);
    return h("li", {}, dotted(words(setting), labelText(labels, ["setting"])), note(dotted(...each)));
  });
  return items.length > 0 && h("details", {}, h("summary", {}, "Differing settings"), h("ul", {}, items));
}

/** @type {(bank: Bank, site: Site) => Row} */
function bankRow(bank, site) {
  /** @type {(place: BankCell | null) => string | null} */
  const placeName = (place) => place && [place.device, cellName(place.cell)].filter(Boolean).join(" ");
  const imbalance = bank.values.current_imbalance ?? null;
  return {
    ...judgeBank(bank, site.verdicts),
    name: bank.name,
    heading: bank.name,
    about: `${bank.members_up} of ${counted(bank.members.length, "pack")} answering`,
    values: bank.values,
    places: {
      cell_voltage_min: placeName(bank.lowest_cell),
      cell_voltage_max: placeName(bank.highest_cell),
      current: imbalance === null ? null : `${rounded(imbalance, "ratio")} uneven`,
    },
    lack: "missing",
    extra: differenceList(bank),
  };
}

/** @type {(verdicts: Verdict[]) => View} */
function headline(verdicts) {
  const counts = LEVELS.map((level) => ({
    level,
    count: verdicts.filter((verdict) => verdict.level === level).length,
  })).filter(({ count }) => count > 0);
  const troubled = verdicts.filter(needsAttention).length;
  const all = counted(verdicts.length, "device");
  const text =
    troubled > 0
      ? `${troubled} of ${all} ${troubled === 1 ? "needs" : "need"} attention`
      : `${all} answering, no alarms`;
  return h(
    "div",
    { class: "headline" },
    isLive()
      ? h("h1", {}, icon(counts[0]?.level ?? "info"), text)
      : h("h1", {}, "The present state is not known"),
    counts.map(({ level, count }) => badge(level, `${levelName(level)} ${count}`)),
  );
}

/** @type {(site: Site) => Child[]} */
export function overviewView(site) {
  const query = choice("search");
  const devices = site.devices.flatMap((device) => {
    const { name, title, bus, bank, labels } = device;
    const verdict = site.verdicts.get(name);
    const text = [name, title, bus, bank, labelText(labels), verdict?.level].join(" ");
    return verdict && matches(text, query) ? deviceRow(device, verdict) : [];
  });
  const banks = site.banks.map((bank) => bankRow(bank, site));
  return [
    headline([...site.verdicts.values()]),
    banks.length > 0 && panel("Banks", [], overviewTable("Bank", banks, 3)),
    panel(
      "Devices",
      [searchBox("Search devices")],
      devices.length > 0 ? overviewTable("Device", devices, 300) : emptyNote("No device matches."),
    ),
  ];
}
