/** The buckets that a time series packs its measurements into. */
import { fieldAt, fields, Type } from "./raw.js";

export function measurementsIn(bucket: Buffer): number {
  const stated = fieldAt(bucket, ["control", "count"]);
  if (stated) return Number(stated.decode());
  // An uncompressed bucket has a column for each field, and the time column has an entry for every measurement.
  const columns = fields(fieldAt(bucket, ["data"])?.bytes ?? bucket);
  return Math.max(1, ...columns.map(([, column]) => (column.type === Type.object ? fields(column.bytes).length : 0)));
}
