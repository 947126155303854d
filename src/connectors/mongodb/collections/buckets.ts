/**
 * Checks time-series bucket versions. A server stores a bucket of any version, but cannot query one that is too new.
 */
import { fieldAt } from "../../../bson/raw.js";
import type { Rejection } from "../../../model/contracts/rejection.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { Code } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { Scope } from "../reading/scope.js";
import { COPY_MEASUREMENTS } from "../versions/time-series.js";
import { storedName } from "./catalog.js";

const SCAN_MS = 10_000;
const FIX = `Upgrade the target, or ${COPY_MEASUREMENTS}`;

/**
 * Returns why the target could not read the series, if so. Buckets that this short scan misses are rejected on write.
 */
export async function unreadableBuckets(from: Server, series: Namespace, to: Server): Promise<string | undefined> {
  const newest = to.can.bucketVersion;
  if (from.can.bucketVersion <= newest) return undefined;
  const buckets = { ...series, collection: storedName({ ...series, layout: "buckets" }), layout: "indexed" as const };
  if (!(await new Scope(from, buckets).anyWithin({ "control.version": { $gt: newest } }, SCAN_MS))) return undefined;
  return `The time series ${nameOf(series)} has buckets in a format that the target's version of MongoDB cannot read, so queries on the copy would fail. ${FIX}`;
}

export function checkBucketVersion(bucket: Buffer, newest: number): Rejection | undefined {
  const version = Number(fieldAt(bucket, ["control", "version"])?.decode());
  if (!(version > newest)) return undefined;
  const reason = `The time-series bucket has version ${version}, and the target reads none above ${newest}. ${FIX}`;
  return { document: bucket, code: Code.badValue, reason };
}
