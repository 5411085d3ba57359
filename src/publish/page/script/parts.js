// The pieces that several views share.

/** @import { Child, Props, View } from "./dom.js" */
/** @import { Finding, Level } from "./verdict.js" */
import { secondsSince } from "./api.js";
import { h } from "./dom.js";
import { clockTime, duration, words } from "./format.js";
import { choice, choose } from "./state.js";

const CIRCLE = "M8 .5a7.5 7.5 0 100 15 7.5 7.5 0 000-15z";
const OCTAGON = "M4.9 .5h6.2l4.4 4.4v6.2l-4.4 4.4H4.9L.5 11.1V4.9z";

/** An outline and a mark for each level, so that none rests on colour. @type {Record<Level, [string, string]>} */
const ICONS = {
  critical: [OCTAGON, "M6 4.2v4.4m0 3v0M10 4.2v4.4m0 3v0"],
  fault: [OCTAGON, "M5.5 5.5l5 5m0-5l-5 5"],
  protection: [OCTAGON, "M8 4.2v4.4m0 3v0"],
  down: ["M1 1h14v14H1z", "M4.5 8h7"],
  warning: ["M8 .3L16 15H0z", "M8 6v3.4m0 3v0"],
  check: ["M8 0l8 8-8 8-8-8z", "M8 4.6v3.8m0 3v0"],
  ok: [CIRCLE, "M4.8 8.3l2.2 2.2 4.2-4.8"],
  up: [CIRCLE, "M8 11.5v-7m-3 3l3-3 3 3"],
  info: [CIRCLE, "M8 7.6v4m0-7v0"],
};

/** @type {(level: Level) => View} */
export const icon = (level) =>
  h(
    "svg",
    { class: `icon ${level}`, viewBox: "0 0 16 16", "aria-hidden": "true" },
    ICONS[level].map((d) => h("path", { d })),
  );

/** @type {(level: Level) => string} */
export const levelName = (level) => (level === "ok" ? "OK" : words(level));

/** @type {(level: Level, text?: string) => View} */
export const badge = (level, text = levelName(level)) =>
  h("span", { class: `badge ${level}` }, icon(level), h("span", {}, text));

/** @type {(text: string | false | null | undefined) => Child} */
export const note = (text) => (text ? h("small", {}, text) : null);

/** Stands where a number would, if it could be trusted. @type {(why: string) => View} */
export const noValue = (why) => h("span", { class: `no-value ${why}` }, why);

/** @type {(name: string) => View} */
export const deviceLink = (name) => h("a", { href: `#${new URLSearchParams({ device: name })}` }, name);

/** @type {(device: string, trip: string, text: string) => View} */
export const tripLink = (device, trip, text) =>
  h("a", { href: `#${new URLSearchParams({ device, trip })}` }, text);

/** @type {(finding: Finding) => string} */
export const sinceText = ({ since }) =>
  since ? `since ${clockTime(since)} (${duration(secondsSince(since))})` : "";

/** @type {(findings: Finding[]) => Child} */
export const findingList = (findings) =>
  findings.length > 0 &&
  h(
    "ul",
    { class: "findings" },
    findings.map((finding) =>
      h(
        "li",
        { class: finding.level },
        badge(finding.level),
        h("div", {}, h("strong", {}, finding.text), note(finding.detail)),
        h("span", { class: "since" }, sinceText(finding)),
      ),
    ),
  );

/** @type {(title: string, tools: Child[], ...content: (Child | Child[])[]) => View} */
export const panel = (title, tools, ...content) =>
  h("section", { key: title, class: "panel" }, h("header", {}, h("h2", {}, title), tools), ...content);

/** @type {(text: string) => View} */
export const emptyNote = (text) => h("p", { class: "empty" }, text);

/** @type {(rows: [string, Child][]) => View} */
export const factList = (rows) =>
  h(
    "dl",
    { class: "facts" },
    rows.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );

/** @type {(share: number) => View} */
export const meter = (share) => h("span", { class: "meter", "--share": Math.min(Math.max(share, 0), 1) });

/** @type {(text: string, onclick: () => void, props?: Props) => View} */
export const button = (text, onclick, props = {}) => h("button", { type: "button", onclick, ...props }, text);

/** Its text is `choice("search")`. @type {(label: string) => View} */
export const searchBox = (label) =>
  h("input", {
    type: "search",
    "aria-label": label,
    placeholder: label,
    value: choice("search"),
    oninput: (/** @type {{ target: HTMLInputElement }} */ { target }) => choose("search", target.value),
  });

/** @type {(name: string, options: string[], chosen: string) => View} */
export const switcher = (name, options, chosen) =>
  h(
    "div",
    { class: "switcher", role: "group", "aria-label": name },
    options.map((option) =>
      button(option, () => choose(name, option), { key: option, "aria-pressed": String(option === chosen) }),
    ),
  );

/** The start of a long list, and a button for more. @type {<T>(name: string, items: T[], first: number) => [T[], Child]} */
export function paged(name, items, first) {
  const shown = Number(choice(name)) || first;
  const more = button(`Show more ${name}`, () => choose(name, String(shown * 4)));
  const count = note(`${shown.toLocaleString("en")} of ${items.length.toLocaleString("en")}`);
  return [items.slice(0, shown), items.length > shown && h("footer", {}, more, count)];
}

/** @type {(kind: string, headings: string[], rows: View[]) => View} */
export const table = (kind, headings, rows) =>
  h(
    "table",
    { class: kind },
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        headings.map((heading) => h("th", { scope: "col" }, heading)),
      ),
    ),
    h("tbody", {}, rows),
  );
