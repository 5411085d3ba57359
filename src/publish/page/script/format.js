// Numbers, times and names as people read them.

/** @type {Map<string | null, string>} */
const SYMBOLS = new Map([
  ["volts", "V"],
  ["amperes", "A"],
  ["watts", "W"],
  ["celsius", "°C"],
  ["ratio", "%"],
  ["amperehours", "Ah"],
  ["watthours", "Wh"],
  ["ohms", "Ω"],
  ["seconds", "s"],
  ["hertz", "Hz"],
  ["volts_per_celsius", "V/°C"],
  ["celsius_per_second", "°C/s"],
  ["ohms_per_volt", "Ω/V"],
  ["dbm", "dBm"],
]);

/** @type {(number: string, symbol: string | null | undefined) => string} */
const withSymbol = (number, symbol) =>
  number.replace(/^-(?=[0.]*$)/, "").replace(/^-/, "−") + (symbol ? `\u00a0${symbol}` : "");

/** Every digit that the API gave. @type {(value: number, unit: string | null) => string} */
export function exact(value, unit) {
  const shown = unit === "ratio" ? Number((value * 100).toPrecision(15)) : value;
  return withSymbol(String(shown), SYMBOLS.get(unit) ?? unit);
}

/** As many digits as a glance needs. @type {(value: number, unit: string | null) => string} */
export function rounded(value, unit) {
  const size = Math.abs(value);
  /** @type {(factor: number, digits: number, prefix?: string) => string} */
  const fixed = (factor, digits, prefix = "") =>
    withSymbol((value * factor).toFixed(digits), prefix + SYMBOLS.get(unit));
  switch (unit) {
    case "volts":
      return size < 1 ? fixed(1e3, 0, "m") : fixed(1, size < 10 ? 3 : size < 100 ? 2 : 1);
    case "amperes":
      return fixed(1, size < 10 ? 2 : 1);
    case "watts":
    case "watthours":
      return size < 1e3 ? fixed(1, 0) : fixed(1e-3, size < 1e4 ? 2 : 1, "k");
    case "ohms":
      return size < 1 ? fixed(1e3, 2, "m") : size < 1e3 ? fixed(1, 1) : fixed(1e-3, 0, "k");
    case "ratio":
      return fixed(100, 1);
    case "celsius":
    case "amperehours":
      return fixed(1, 1);
    case "seconds":
      return duration(value);
    default:
      return exact(Number.isInteger(value) ? value : Number(value.toPrecision(6)), unit);
  }
}

/** @type {(value: number, unit: string | null) => string} */
export function signed(value, unit) {
  const text = rounded(value, unit);
  return value > 0 && /[1-9]/.test(text) ? `+${text}` : text;
}

/** @type {(seconds: number) => string} */
export function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes < 1) return withSymbol(String(Math.trunc(seconds)), "s");
  if (minutes < 60) return `${minutes}\u00a0min`;
  if (minutes < 48 * 60) return `${Math.floor(minutes / 60)}\u00a0h ${minutes % 60}\u00a0min`;
  return `${Math.floor(minutes / (24 * 60))}\u00a0days`;
}

const TIME_OF_DAY = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

/** In the browser's time zone, with the date unless that is today. @type {(time: string | number) => string} */
export function clockTime(time) {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return String(time);
  const isToday = date.toDateString() === new Date().toDateString();
  return (isToday ? "" : `${DAY.format(date)} `) + TIME_OF_DAY.format(date);
}

/** `cell_overvoltage` as `Cell overvoltage`. @type {(name: string) => string} */
export const words = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");

/** @type {(count: number, one: string, many?: string) => string} */
export const counted = (count, one, many = `${one}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? one : many}`;

/** @type {(labels: Record<string, string>, except?: string[]) => string} */
export const labelText = (labels, except = []) =>
  Object.entries(labels)
    .filter(([name]) => !except.includes(name))
    .map(([name, value]) => `${name} ${value}`)
    .join(", ");

/** @type {(...parts: (string | false | null | undefined)[]) => string} */
export const dotted = (...parts) => parts.filter(Boolean).join(" · ");

/** Whether `text` holds every word of `query`. @type {(text: string, query: string) => boolean} */
export function matches(text, query) {
  /** @type {(text: string) => string} */
  const plain = (text) => text.toLowerCase().replace(/[_\s]+/g, " ");
  const haystack = plain(text);
  // A number is matched whole, so that `cell 1` does not find cell 12.
  return plain(query)
    .split(" ")
    .every((word) => (/^\d+$/.test(word) ? haystack.split(/\D+/).includes(word) : haystack.includes(word)));
}
