/** Parses and validates a request to change a job's limits. */
import { getNodeValue } from "jsonc-parser";
import * as z from "zod";
import { Refusal } from "../errors.js";
import { LIMIT_FIELDS, type LimitChanges, type LimitField } from "../rate-limits.js";
import { jobSchema } from "../schema.js";
import { readJsonText } from "./json-text.js";

const MAX_NAME_SHOWN = 64;
const FIELDS = `${LIMIT_FIELDS.slice(0, -1).join(", ")} and ${LIMIT_FIELDS.at(-1)}`;

const limitSchema = (field: LimitField): z.ZodNumber => jobSchema.shape[field].unwrap();

export function limitChangesJsonSchema(): object {
  const fields = LIMIT_FIELDS.map((field) => [field, limitSchema(field).nullable().optional()]);
  const { $schema: _, ...schema } = z.toJSONSchema(z.strictObject(Object.fromEntries(fields)));
  const description = "The limits to change. null lifts one, and one that is left out stays as it is.";
  return { description, ...schema, minProperties: 1 };
}

/** The lowest value that a limit can have. */
export function minimumOf(field: LimitField): number {
  return limitSchema(field).minValue ?? 0;
}

export function parseLimitChanges(bytes: Uint8Array): LimitChanges {
  const { root } = readJsonText(bytes, "The request");
  const entries = root.type === "object" ? Object.entries(getNodeValue(root)) : [];
  if (entries.length === 0) {
    const message = `Send a JSON object with one or more of ${FIELDS}, such as {"maxDocumentsPerSecond": 2000}. null lifts a limit.`;
    throw new Refusal("invalid_request", message);
  }
  const faults = entries.flatMap(([name, value]) => faultOf(name, value) ?? []);
  if (faults.length > 0) throw new Refusal("invalid_request", faults.slice(0, LIMIT_FIELDS.length).join(" "));
  return Object.fromEntries(entries);
}

function faultOf(name: string, value: unknown): string | undefined {
  const field = LIMIT_FIELDS.find((known) => known === name);
  if (!field) {
    // A longer or stranger key may be a connection string.
    const shown = name.length <= MAX_NAME_SHOWN && /^[\w.$ -]+$/.test(name) ? `"${name}"` : "A field";
    return `${shown} cannot be changed here, only ${FIELDS}. To change another field, pause the job and send it again.`;
  }
  if (value === null || limitSchema(field).safeParse(value).success) return undefined;
  return `${field} must be a number of at least ${minimumOf(field)}, or null to lift the limit.`;
}
