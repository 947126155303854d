/** The `timeseries` option across releases. */
import { BSON } from "../../../bson/library.js";
import { toRaw } from "../../../bson/raw.js";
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

export function fitSeries(options: Options, release: Release, findings: Findings): void {
  const series = seriesOf(options);
  if (!series) return;
  const { timeField, metaField, bucketMaxSpanSeconds: span = 0 } = series;
  const subject = `The time series ${findings.namespace}`;
  const dollar = [timeField, metaField].find((name) => name?.startsWith("$"));
  if (dollar && release.is("8.3")) {
    const message = `${subject} has "${dollar}" as its timeField or metaField, and from MongoDB 8.3 neither may start with "$". Leave it out with source.exclude, or ${COPY_MEASUREMENTS}`;
    findings.refuse("not_created", message);
  }
  if (series.bucketRoundingSeconds === undefined || release.allows("6.3")) return;

  // A query skips buckets that begin more than the span before its range, so a shorter span would hide measurements.
  const [granularity, bucketMaxSpanSeconds] = SPANS.find(([, seconds]) => seconds >= span) ?? [];
  if (!granularity) {
    const message = `${subject} has buckets that span ${span} s, and more than 30 days needs MongoDB 6.3. Upgrade the target, or ${COPY_MEASUREMENTS}`;
    findings.refuse("target_too_old", message);
    return;
  }
  options.set("timeseries", toRaw({ timeField, metaField, granularity, bucketMaxSpanSeconds }));
  const message = `${subject} gets the granularity "${granularity}" in place of its bucketMaxSpanSeconds and bucketRoundingSeconds of ${span}, which need MongoDB 6.3. Queries give the same results.`;
  findings.lose("option", "timeseries.bucketRoundingSeconds", "option_unsupported", message);
}
