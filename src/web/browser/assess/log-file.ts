/** Reads a log that the user has picked, plain or gzipped. Of a long one it keeps the end, which fits one request. */
import { Problem } from "../../../model/errors.js";
import { LIMITS } from "../../../model/limits.js";

/** The rest of a request is left to its other fields. */
const MAX_BYTES = LIMITS.requestBytes * 0.9;

export async function readLog(file: File): Promise<{ text: string; isCut: boolean }> {
  let { text, isCut } = await endOf(file).catch(() => {
    throw new Problem("invalid_request", `${file.name} could not be read. Choose a mongod log, plain or gzipped.`);
  });
  // A request holds the text as JSON, in which quotes and other characters take more bytes.
  while (new Blob([JSON.stringify(text)]).size > MAX_BYTES) {
    text = text.slice(Math.ceil(text.length / 10));
    isCut = true;
  }
  return { text: isCut ? text.slice(text.indexOf("\n") + 1) : text, isCut };
}

async function endOf(file: File): Promise<{ text: string; isCut: boolean }> {
  const [first, second] = new Uint8Array(await file.slice(0, 2).arrayBuffer());
  if (first !== 0x1f || second !== 0x8b) {
    return {
      text: await file.slice(Math.max(0, file.size - Math.floor(MAX_BYTES))).text(),
      isCut: file.size > MAX_BYTES,
    };
  }
  const unpacked = file.stream().pipeThrough(new DecompressionStream("gzip"));
  const reader = unpacked.pipeThrough(new TextDecoderStream()).getReader();
  let [text, isCut] = ["", false];
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    text += chunk.value;
    if (text.length > 2 * MAX_BYTES) [text, isCut] = [text.slice(-MAX_BYTES), true];
  }
  return { text, isCut };
}
