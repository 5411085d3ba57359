// What surrounds every view: navigation, the state of the connection, and the token form.

/** @import { Child, View } from "./dom.js" */
import { hasToken, setToken } from "./api.js";
import { busesView } from "./buses.js";
import { deviceView } from "./device.js";
import { h } from "./dom.js";
import { eventsView } from "./events.js";
import { clockTime, dotted, duration } from "./format.js";
import { overviewView } from "./overview.js";
import { button, emptyNote, icon } from "./parts.js";
import { isLive, poll, route, state } from "./state.js";
import { tripView } from "./trip.js";
import { judgeBus, needsAttention, worstFirst } from "./verdict.js";

/** @type {() => boolean} */
const isLost = () => !isLive() && (state.site !== null || state.failure !== "");

/** @type {(token: string) => void} */
function useToken(token) {
  setToken(token);
  void poll();
}

/** @type {() => View} */
function tokenForm() {
  const onsubmit = (/** @type {SubmitEvent & { target: HTMLFormElement }} */ event) => {
    event.preventDefault();
    useToken(event.target.querySelector("input")?.value ?? "");
  };
  return h(
    "form",
    { class: "panel token", onsubmit },
    h("h1", {}, "This gateway needs a token"),
    h("label", { for: "token" }, "The text of its token file. It is kept until this tab is closed."),
    h("input", {
      id: "token",
      type: "password",
      autocomplete: "current-password",
      required: true,
      autofocus: true,
    }),
    h("button", {}, "Open"),
    h("p", { role: "alert" }, hasToken() && "The token was refused."),
  );
}

/** @type {() => Child[]} */
function currentView() {
  const [{ site }, address] = [state, route()];
  if (state.needsToken) return [tokenForm()];
  if (!site) return [!state.failure && emptyNote("Loading…")];
  const device = address.get("device");
  const trip = address.get("trip");
  if (device && trip) return tripView(device, trip);
  if (device) return deviceView(site, device);
  return address.has("buses")
    ? busesView(site)
    : address.has("events")
      ? eventsView(site)
      : overviewView(site);
}

/** @type {() => View} */
function topBar() {
  const worstBus = state.site?.buses.map(judgeBus).filter(needsAttention).sort(worstFirst)[0];
  /** @type {(address: string, ...content: Child[]) => View} */
  const link = (address, ...content) => {
    const isHere = address ? route().has(address) : String(route()) === "";
    return h("a", { href: `#${address}`, "aria-current": isHere && "page" }, ...content);
  };
  const logo = h("path", { d: "M0 2h4v12H0zM6 7h4v7H6zM12 2h4v12h-4z" });
  return h(
    "div",
    { class: "top-bar" },
    h(
      "span",
      { class: "brand" },
      h("svg", { viewBox: "0 0 16 16", "aria-hidden": "true" }, logo),
      h("span", {}, "cellbus"),
    ),
    !state.needsToken &&
      h(
        "nav",
        {},
        link("", "Overview"),
        link("buses", "Buses", worstBus && icon(worstBus.level)),
        link("events", "Events"),
      ),
    state.site && isLive() && h("span", { class: "live" }, "Live", h("time", {}, clockTime(state.site.at))),
  );
}

/** @type {() => View} */
function lostBanner() {
  const { site, failure } = state;
  const age =
    site &&
    `The values below are from ${clockTime(site.at)}, ${duration(Math.max(0, Date.now() - site.at) / 1000)} ago.`;
  return h(
    "div",
    { class: "banner", hidden: !isLost() },
    // Only the part that does not change is announced.
    h("strong", { role: "alert" }, isLost() && "No connection to cellbus."),
    isLost() && ` ${[failure, age, "Trying again…"].filter(Boolean).join(" ")}`,
  );
}

/** @type {() => string} */
export function pageTitle() {
  const troubled = [...(state.site?.verdicts.values() ?? [])].filter(needsAttention).length;
  return dotted(
    isLost() ? "No connection" : troubled > 0 && `${troubled} to check`,
    route().get("device"),
    "cellbus",
  );
}

/** @type {() => View[]} */
export const wholePage = () => [
  h("header", {}, topBar(), lostBanner()),
  h("main", { key: String(route()), tabindex: -1, class: isLost() && "lost" }, currentView()),
  h("footer", {}, state.site && hasToken() && button("Forget token", () => useToken(""))),
];
