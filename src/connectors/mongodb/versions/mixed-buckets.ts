/**
 * Older servers put values of several types into one column of a time-series bucket. Newer ones refuse such a bucket
 * until the series is marked as having them, which makes its queries look inside every bucket.
 */
import type { Fields } from "../../../bson/raw.js";
import type { Namespace } from "../../../model/selection.js";
import { ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import type { WriteResult } from "../writing/write-command.js";

const MIXED_BUCKET = 408;

/** Sends a write. If a bucket is refused as mixed, marks the series and sends it again. */
export async function allowingMixedBuckets(
  server: Server,
  { database, collection }: Namespace,
  writeConcern: Fields,
  send: () => Promise<WriteResult>,
): Promise<WriteResult> {
  const result = await send();
  if (!result.refused.some(({ code }) => code === MIXED_BUCKET)) return result;
  try {
    await server.command(database, {
      collMod: collection,
      timeseriesBucketsMayHaveMixedSchemaData: true,
      writeConcern,
    });
  } catch (error) {
    if (!(error instanceof ServerProblem)) throw error;
    const errmsg = `A field has several types in this time-series bucket, and the target's series could not be marked as having such buckets, which needs dbAdmin. ${error.message}`;
    return { ...result, refused: result.refused.map((one) => (one.code === MIXED_BUCKET ? { ...one, errmsg } : one)) };
  }
  return send();
}
