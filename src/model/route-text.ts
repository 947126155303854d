/** A job's source and target in a few words, for lists. */
import type { Job } from "./schema.js";

const MAX_QUERY_LENGTH = 120;

export function describeRoute({ source, target }: Pick<Job, "source" | "target">): { source: string; target: string } {
  const oneLine = source.query?.trim().replace(/\s+/g, " ");
  const query = oneLine && oneLine.length > MAX_QUERY_LENGTH ? `${oneLine.slice(0, MAX_QUERY_LENGTH)}…` : oneLine;
  const from = query ?? source.table ?? source.path ?? dotted(source.database, source.collection);
  const to = target.key ?? dotted(target.database ?? source.database, target.collection ?? source.collection);
  return { source: `${source.connection} ${from}`.trim(), target: `${target.connection} ${to}`.trim() };
}

function dotted(...names: (string | undefined)[]): string {
  return names.filter(Boolean).join(".");
}
