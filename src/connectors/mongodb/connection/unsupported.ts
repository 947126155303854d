/** Recognises a server's answer that it lacks a stage, an operator or an option, so that the caller can go without. */
import { Code, hasCode } from "./errors.js";

/** Unknown expression, not implemented, Amazon DocumentDB's "Feature not supported", and unknown stage. */
const UNSUPPORTED = [Code.notSupported, 168, 238, 303, 304, 31325, 40324];

export function isUnsupported(error: unknown): boolean {
  return hasCode(error, ...UNSUPPORTED);
}
