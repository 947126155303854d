/** Tells from a collection's definition which documents its server deletes by TTL. */
import { fieldAt, fields, type Raw, Type } from "../../../bson/raw.js";
import type { Expiry } from "../../../model/contracts/change-capture.js";
import type { Definition } from "../../../model/plan.js";
import { keyFields } from "./catalog.js";
import { indexesOf } from "./index-spec.js";
import { definedOptions, EXPIRY } from "./options.js";

/** Allows for a server whose clock is ahead of this machine's. */
const CLOCK_SLACK_MS = 60_000;

export function expiryOf(definition: Definition): Expiry | undefined {
  const rules = [
    { path: "_id", seconds: definedOptions(definition).get(EXPIRY) },
    ...indexesOf({ definition }).map((index) => ({ path: keyFields(index)[0]?.[0] ?? "", seconds: index.get(EXPIRY) })),
  ].flatMap(({ path, seconds }) => (seconds ? [{ path: path.split("."), ms: 1000 * Number(seconds.decode()) }] : []));
  if (rules.length === 0) return undefined;
  return (document) => rules.some(({ path, ms }) => earliestAt(document, path) + ms <= Date.now() + CLOCK_SLACK_MS);
}

/** The earliest date at a path, which may lead through arrays. Infinite if there is none. */
function earliestAt(document: Buffer, [name = "", ...rest]: readonly string[]): number {
  const earliestIn = (value: Raw | undefined): number => {
    if (value?.type === Type.array)
      return fields(value.bytes).reduce((least, [, item]) => Math.min(least, earliestIn(item)), earliestIn(undefined));
    if (value?.type === Type.object && rest.length > 0) return earliestAt(value.bytes, rest);
    return value?.type === Type.date ? Number(value.bytes.readBigInt64LE()) : Number.POSITIVE_INFINITY;
  };
  return earliestIn(fieldAt(document, [name]));
}
