// The button that records a device, for whoever works on its map.

/** @import { View } from "./dom.js" */
import { Refusal, devicePath, request } from "./api.js";
import { h } from "./dom.js";
import { saveFile } from "./files.js";
import { button, note, panel } from "./parts.js";
import { state } from "./state.js";

/** The daemon gives what it has after a minute. */
const PATIENCE_MS = 75_000;
const UNDER_WAY = "Reading every block…";

/** What to say of each device's last recording. @type {Map<string, string>} */
const outcomes = new Map();

/** @type {(device: string, outcome: string) => void} */
function show(device, outcome) {
  outcomes.set(device, outcome);
  state.onChange();
}

/** @type {(device: string) => Promise<void>} */
async function record(device) {
  if (outcomes.get(device) === UNDER_WAY) return;
  show(device, UNDER_WAY);
  try {
    const response = await request(`${devicePath(device)}/recording`, PATIENCE_MS);
    saveFile(`${device}-recording`, new Date(), "txt", await response.text());
    show(device, "Saved. Note what the device's own display or app shows now, and send both.");
  } catch (error) {
    show(
      device,
      `Not recorded: ${(error instanceof Refusal && error.reason) || "the daemon does not answer"}.`,
    );
  }
}

/** @type {(device: string) => View} */
export const recordingPanel = (device) =>
  panel(
    "Recording",
    [button("Save recording", () => record(device))],
    note(
      "A value looks wrong, or the map has never met this model? A recording holds the device's replies, so that " +
        "others can try the map on them. Passwords are blanked; serial numbers are not.",
    ),
    h("p", { role: "status" }, outcomes.get(device)),
  );
