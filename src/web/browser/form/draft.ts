/** The job form's values, and the job built from them. The app validates the job; the page does not. */
import type { ConnectionEntry } from "../../../model/inventory.js";

const BLANK = {
  source: "",
  database: "",
  filter: "",
  sqlKind: "query",
  query: "",
  table: "",
  partitionKey: "",
  target: "",
  targetDatabase: "",
  targetCollection: "",
  documentId: "",
  shardKey: "",
  throughput: "",
  key: "",
  format: "json",
  value: "",
  ttlSeconds: "",
  mode: "create",
  allowEmpty: "",
  online: "no",
  verify: "full",
  strict: "no",
  accept: "",
  id: "",
  cron: "",
  timeZone: "",
  concurrency: "",
  maxRuPerSecond: "",
  maxDocumentsPerSecond: "",
  maxMBPerSecond: "",
  boostRuPerSecond: "",
};

export type Draft = typeof BLANK;

export function newDraft(): Draft {
  return { ...BLANK };
}

/** The choices that decide which fields the form shows. */
export interface FormShape {
  fromSql: boolean;
  toRedis: boolean;
  /** Empty means every collection. */
  collections: string[];
}

export interface JobRequest {
  source: { connection: string; [field: string]: unknown };
  target: { connection: string; [field: string]: unknown };
  mode: string;
  schedule: { cron: string; timeZone: string | undefined } | undefined;
  [field: string]: unknown;
}

export function isSql(engine: ConnectionEntry["engine"] | undefined): boolean {
  return engine === "postgresql" || engine === "mysql" || engine === "sqlserver";
}

export function canBeOnline({ fromSql, toRedis }: FormShape): boolean {
  return !fromSql && !toRedis;
}

export function isOnline(draft: Draft, shape: FormShape): boolean {
  return canBeOnline(shape) && draft.online === "yes";
}

/** Only visible fields go into the job. Hidden ones may hold values from before a connection was changed. */
export function jobOf(draft: Draft, shape: FormShape): JobRequest {
  const { fromSql, toRedis, collections } = shape;
  const online = isOnline(draft, shape);
  const cron = online ? undefined : optionalText(draft.cron);
  const allowEmpty = draft.mode === "overwrite" && draft.allowEmpty !== "" ? draft.allowEmpty === "yes" : undefined;
  const source = fromSql
    ? draft.sqlKind === "query"
      ? { query: draft.query }
      : { table: draft.table }
    : {
        database: draft.database || undefined,
        collection: collections.length === 1 ? collections[0] : undefined,
        include: collections.length > 1 ? collections.map((name) => `${draft.database}.${name}`) : undefined,
        // Sent as text, since parsing it here would round large integers.
        filter: optionalText(draft.filter),
      };
  const target = toRedis
    ? {
        key: draft.key,
        format: draft.format,
        value: (draft.format === "string" && draft.value) || undefined,
        ttlSeconds: optionalInteger(draft.ttlSeconds),
      }
    : {
        database: fromSql || draft.database ? optionalText(draft.targetDatabase) : undefined,
        collection: fromSql || collections.length === 1 ? optionalText(draft.targetCollection) : undefined,
        id: (fromSql && draft.documentId) || undefined,
        shardKey: optionalText(draft.shardKey),
        throughput: optionalInteger(draft.throughput),
      };
  return {
    id: optionalText(draft.id),
    source: { connection: draft.source, ...source, allowEmpty },
    target: { connection: draft.target, ...target },
    mode: draft.mode,
    verify: draft.verify,
    online: online || undefined,
    ...(draft.strict === "yes" && { strict: true, accept: draft.accept.match(/\S(.*\S)?/g) ?? undefined }),
    partitioning: fromSql && optionalText(draft.partitionKey) ? { key: optionalText(draft.partitionKey) } : undefined,
    concurrency: optionalInteger(draft.concurrency),
    maxDocumentsPerSecond: optionalNumber(draft.maxDocumentsPerSecond),
    maxMBPerSecond: optionalNumber(draft.maxMBPerSecond),
    ...(!toRedis && {
      maxRuPerSecond: optionalInteger(draft.maxRuPerSecond),
      boostRuPerSecond: optionalInteger(draft.boostRuPerSecond),
    }),
    schedule: cron ? { cron, timeZone: optionalText(draft.timeZone) } : undefined,
  };
}

function optionalText(text: string): string | undefined {
  return text.trim() || undefined;
}

/** Anything but a whole number is sent as typed, for the app to refuse: a mistyped limit must not mean no limit. */
function optionalInteger(text: string): number | string | undefined {
  return /^\s*\d+\s*$/.test(text) ? Number(text) : optionalText(text);
}

/** The same, for a number that may have decimals. */
export function optionalNumber(text: string): number | string | undefined {
  return /^\s*(\d+\.?\d*|\.\d+)\s*$/.test(text) && Number.isFinite(Number(text)) ? Number(text) : optionalText(text);
}
