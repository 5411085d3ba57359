// Hands text to the browser as a download.

const TYPES = { csv: "text/csv", txt: "text/plain" };

/** @type {(name: string, time: Date, extension: keyof typeof TYPES, text: string) => void} */
export function saveFile(name, time, extension, text) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: `${TYPES[extension]};charset=utf-8` }));
  link.download = `${name}-${time.toISOString().slice(0, 19).replaceAll(":", "")}Z.${extension}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
