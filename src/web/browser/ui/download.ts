/** Hands text to the browser as a file to save. */

export function download(name: string, type: string, text: string): void {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  // Some browsers begin to read it only after the click has returned.
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
