/**
 * Checks time-series bucket versions. A server stores a bucket of any version, but cannot query one that is too new.
 */
import { fieldAt } from "../../../bson/raw.js";
import type { Rejection } from "../../../model/contracts/rejection.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { Code, isDenied } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { Scope } from "../reading/scope.js";
import { releaseOf } from "../versions/release.js";
import { COPY_MEASUREMENTS, obstacleToSeries } from "../versions/time-series.js";
import { type Catalog, type Entry, storedName } from "./catalog.js";

const SCAN_MS = 10_000;
const FIX = `Upgrade the target, or ${COPY_MEASUREMENTS}`;

/** Why the target cannot store the series' buckets under the name `copy`, as a clause. */
export async function obstacleToBuckets(
  from: Server,
  series: Entry,
  target: Catalog,
  copy: Namespace,
): Promise<string | undefined> {
  const obstacle = obstacleToSeries(series.options, await releaseOf(target.server));
  if (obstacle) return obstacle.message;
  // A series that is on the target stays one, so the survey refuses buckets that it could not read.
  if ((await target.entry(copy))?.type === "timeseries") return undefined;
  const unreadable = await unreadableBuckets(from, series, target.server).catch((error: unknown) => {
    // The survey names the role that is lacking.
    if (!isDenied(error)) throw error;
  });
  return unreadable ? "The target's version of MongoDB cannot read the format of the series' buckets" : undefined;
}

/**
 * Returns why the target could not read the series, if so. Buckets that this short scan misses are rejected on write.
 */
export async function unreadableBuckets(from: Server, series: Namespace, to: Server): Promise<string | undefined> {
  const newest = to.can.bucketVersion;
  if (from.can.bucketVersion <= newest) return undefined;
  const buckets = { ...series, collection: storedName({ ...series, layout: "buckets" }), layout: "indexed" as const };
  if (!(await new Scope(from, buckets).anyWithin({ "control.version": { $gt: newest } }, SCAN_MS))) return undefined;
  return `The time series ${nameOf(series)} has buckets in a format that the target's version of MongoDB cannot read, so queries on the copy would fail. Upgrade the target, or drop the series there, and the job copies the measurements into an ordinary collection.`;
}

export function checkBucketVersion(bucket: Buffer, newest: number): Rejection | undefined {
  const version = Number(fieldAt(bucket, ["control", "version"])?.decode());
  if (!(version > newest)) return undefined;
  const reason = `The time-series bucket has version ${version}, and the target reads none above ${newest}. ${FIX}`;
  return { document: bucket, code: Code.badValue, reason };
}
