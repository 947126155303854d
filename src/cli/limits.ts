/** The `limit` command, and the flags that set a job's limits. */
import { InvalidArgumentError } from "commander";
import { Refusal } from "../model/errors.js";
import { minimumOf } from "../model/input/limit-changes.js";
import { describeLimits, type LimitField } from "../model/rate-limits.js";
import { runCommand } from "./app.js";
import type { CommonOptions } from "./host.js";
import { printResult } from "./terminal.js";

/** The value that lifts a limit. commander turns a parser's `null` into an empty string, so it stays a word. */
const NONE = "none";
type Limit = number | typeof NONE;

/** Parses a flag that sets a limit. */
export function limitValue(field: LimitField, alternative = ""): (text: string) => number {
  return (text) => {
    const value = /^(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : Number.NaN;
    if (Number.isFinite(value) && value >= minimumOf(field)) return value;
    throw new InvalidArgumentError(`It must be a number of at least ${minimumOf(field)}${alternative}.`);
  };
}

/** Parses a flag that sets or lifts a limit. */
export function limitChange(field: LimitField): (text: string) => Limit {
  const parse = limitValue(field, `, or "${NONE}" to lift the limit`);
  return (text) => (/^(none|null)$/i.test(text) ? NONE : parse(text));
}

export function changeLimits(
  id: string,
  options: CommonOptions & { maxRu?: Limit; maxDocuments?: Limit; maxMb?: Limit },
): Promise<never> {
  const flags = [options.maxRu, options.maxDocuments, options.maxMb];
  if (flags.every((flag) => flag === undefined)) {
    const message = `Give --max-ru, --max-documents or --max-mb, each with a number or "${NONE}". "status" shows the limits that a job has.`;
    throw new Refusal("invalid_request", message);
  }
  const [maxRuPerSecond, maxDocumentsPerSecond, maxMBPerSecond] = flags.map((flag) => (flag === NONE ? null : flag));
  return runCommand(options, async ({ api }) => {
    const status = await api.changeLimits(id, { maxRuPerSecond, maxDocumentsPerSecond, maxMBPerSecond });
    const limits = describeLimits(status.limits);
    printResult(options, status, () => [limits ? `Job ${id} is limited to ${limits}.` : `Job ${id} has no limits.`]);
  });
}
