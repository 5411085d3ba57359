// What the daemon's diagnosis says, in the page's terms.

/** @import { Diagnosed } from "./api.js" */
/** @import { Finding } from "./verdict.js" */
import { words } from "./format.js";

const NAMES = new Map([
  ["self_discharge", "Loss of charge"],
  ["sensor_stuck", "Stuck sensor"],
  ["sensor_disconnected", "Disconnected sensor"],
]);

/** @type {(kind: string) => string} */
export const findingName = (kind) => NAMES.get(kind) ?? words(kind);

/** No fault, but its silence must not pass for health. @type {(findings: Diagnosed[]) => boolean} */
export const cannotTellYet = (findings) => findings.some(({ finding }) => finding === "too_little_data");

/** The daemon writes "verdict: evidence. Advice." @type {(sentences: string) => { text: string, detail: string }} */
export function splitVerdict(sentences) {
  const [text, ...rest] = sentences.split(": ");
  const detail = rest.join(": ");
  return { text, detail: detail.charAt(0).toUpperCase() + detail.slice(1) };
}

/** @type {(diagnosed: Diagnosed) => Finding} */
export const asFinding = ({ finding, severity, detail, time }) => ({
  level: severity,
  ...splitVerdict(detail),
  since: finding === "too_little_data" ? null : time,
});
