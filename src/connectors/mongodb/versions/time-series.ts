/** The `timeseries` option across releases. */
import { BSON } from "../../../bson/library.js";
import { toRaw } from "../../../bson/raw.js";
import type { Failure } from "../../../model/errors.js";
import type { Options } from "../collections/catalog.js";
import type { Findings } from "../collections/findings.js";
import type { Release } from "./release.js";

export interface Series {
  timeField: string;
  metaField?: string;
  granularity?: string;
  bucketMaxSpanSeconds?: number;
  bucketRoundingSeconds?: number;
}

export const COPY_MEASUREMENTS =
  'copy the measurements into an ordinary collection with a job that names the time series and has the filter {"_id": {"$exists": true}}.';

/** The longest time that one bucket spans, for each granularity. */
const SPANS = Object.entries({ seconds: 3600, minutes: 86_400, hours: 2_592_000 });

export function seriesOf(options: Options): Series | undefined {
  const option = options.get("timeseries");
  return option && (BSON.deserialize(option.bytes) as Series);
}

/** Whether buckets of the one series can be stored in the other. */
export function sameSeries(wanted: Options, existing: Options): boolean {
  const settings = (series: Series | undefined): string =>
    JSON.stringify([series?.timeField, series?.metaField, series?.bucketMaxSpanSeconds, series?.bucketRoundingSeconds]);
  return settings(seriesOf(wanted)) === settings(seriesOf(existing));
}

/** Why this release cannot create the series, if so. */
export function obstacleToSeries(options: Options, release: Release): Failure | undefined {
  const series = seriesOf(options);
  if (!series) return undefined;
  if (release.is("5.0") && !release.allows("5.0")) {
    return { code: "target_too_old", message: "The target's feature compatibility version allows no time series" };
  }
  const dollar = [series.timeField, series.metaField].find((name) => name?.startsWith("$"));
  if (dollar && release.is("8.3")) {
    return { code: "not_created", message: `From MongoDB 8.3, "${dollar}" cannot be a timeField or metaField` };
  }
  if (release.allows("6.3") || granularityFor(series)) return undefined;
  return { code: "target_too_old", message: "Buckets that span more than 30 days need MongoDB 6.3" };
}

/** A query skips buckets that begin more than the span before its range, so a shorter span would hide measurements. */
function granularityFor({ bucketMaxSpanSeconds = 0 }: Series): [name: string, span: number] | undefined {
  return SPANS.find(([, seconds]) => seconds >= bucketMaxSpanSeconds);
}

export function fitSeries(options: Options, release: Release, findings: Findings): void {
  const series = seriesOf(options);
  if (!series) return;
  const { timeField, metaField, bucketMaxSpanSeconds: span = 0 } = series;
  const subject = `The time series ${findings.namespace}`;
  // A server's series would have become an ordinary collection by now. A dump has only the buckets.
  const obstacle = obstacleToSeries(options, release);
  if (obstacle) {
    const fix =
      "Leave it out with source.exclude, or restore it to a server of its own version and copy it from there.";
    findings.refuse(obstacle.code, `${subject} cannot be created. ${obstacle.message}. ${fix}`);
    return;
  }
  if (series.bucketRoundingSeconds === undefined || release.allows("6.3")) return;

  const [granularity, bucketMaxSpanSeconds] = granularityFor(series) ?? [];
  options.set("timeseries", toRaw({ timeField, metaField, granularity, bucketMaxSpanSeconds }));
  const message = `${subject} gets the granularity "${granularity}" in place of its bucketMaxSpanSeconds and bucketRoundingSeconds of ${span}, which need MongoDB 6.3. Queries give the same results.`;
  findings.lose("option", "timeseries.bucketRoundingSeconds", "option_unsupported", message);
}
