/** The job form's values, and the job built from them. The app validates the job; the page does not. */
import type { ConnectionEntry } from "../../../model/inventory.js";
import {
  optionalCron,
  optionalInteger,
  optionalLines,
  optionalNumber,
  optionalSeconds,
  optionalText,
  optionalTypes,
  optionalZone,
} from "./values.js";

const BLANK = {
  source: "",
  database: "",
  filter: "",
  pipeline: "",
  sqlKind: "query",
  query: "",
  table: "",
  partitionKey: "",
  incrementalColumn: "",
  overlapSeconds: "",
  fullEvery: "",
  path: "",
  include: "",
  types: "",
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
  otherFields: "",
  /** The id of the schedule that was opened for editing. */
  editedSchedule: "",
};

/** The filter or pipeline of the collection that is named after the colon. */
type OwnQueryField = `${"filter" | "pipeline"}:${string}`;
export type Field = keyof typeof BLANK | OwnQueryField;

export type Draft = typeof BLANK & {
  [field: OwnQueryField]: string | undefined;
  /** The ticked collections. Empty means every collection. */
  collections: string[];
  /** The collections that have a filter and pipeline of their own. */
  ownQueries: string[];
};

export function newDraft(): Draft {
  return { ...BLANK, collections: [], ownQueries: [] };
}

/** The choices that decide which fields the form shows. */
export interface FormShape {
  fromSql: boolean;
  fromFiles: boolean;
  toRedis: boolean;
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

export function shapeOf(draft: Draft, connections: readonly ConnectionEntry[]): FormShape {
  const [from, to] = [draft.source, draft.target].map(
    (chosen) => connections.find(({ name }) => name === chosen.toUpperCase())?.engine,
  );
  return { fromSql: isSql(from), fromFiles: from === "files", toRedis: to === "redis" };
}

/** SQL and files give rows, which have no `_id` or target name of their own. */
export function readsRows({ fromSql, fromFiles }: FormShape): boolean {
  return fromSql || fromFiles;
}

export function canBeOnline(shape: FormShape): boolean {
  return !readsRows(shape) && !shape.toRedis;
}

export function isOnline(draft: Draft, shape: FormShape): boolean {
  return canBeOnline(shape) && draft.online === "yes";
}

export function isIncremental(draft: Draft, { fromSql }: FormShape): boolean {
  return fromSql && draft.incrementalColumn.trim() !== "";
}

/** A job that runs again finds its own data on the target, which rules some modes out. */
export function allowsMode(mode: string, draft: Draft, shape: FormShape): boolean {
  if (isIncremental(draft, shape)) return mode === "append" || mode === "overwrite";
  return mode !== "create" || isOnline(draft, shape) || draft.cron.trim() === "";
}

/** The chosen mode or, if that is ruled out, the one that deletes nothing. */
export function modeOf(draft: Draft, shape: FormShape): string {
  return allowsMode(draft.mode, draft, shape) ? draft.mode : "append";
}

/** The collections with a query of their own, among those that are copied. */
export function ownQueriesOf({ ownQueries, collections, database }: Draft): string[] {
  const isTicked = (name: string): boolean => collections.some((one) => one === name || `${database}.${one}` === name);
  return ownQueries.filter((name) => collections.length === 0 || isTicked(name));
}

/** Only visible fields go into the job. Hidden ones may hold values from before a connection was changed. */
export function jobOf(draft: Draft, shape: FormShape): JobRequest {
  const { fromSql, toRedis } = shape;
  const [online, mode] = [isOnline(draft, shape), modeOf(draft, shape)];
  const cron = online ? undefined : optionalCron(draft.cron);
  const allowEmpty = mode === "overwrite" && draft.allowEmpty !== "" ? draft.allowEmpty === "yes" : undefined;
  return {
    id: optionalText(draft.id),
    source: { connection: draft.source, ...sourceOf(draft, shape), allowEmpty },
    target: { connection: draft.target, ...targetOf(draft, shape) },
    mode,
    verify: draft.verify,
    online: online || undefined,
    ...(draft.strict === "yes" && { strict: true, accept: optionalLines(draft.accept) }),
    partitioning: fromSql && optionalText(draft.partitionKey) ? { key: optionalText(draft.partitionKey) } : undefined,
    concurrency: optionalInteger(draft.concurrency),
    maxDocumentsPerSecond: optionalNumber(draft.maxDocumentsPerSecond),
    maxMBPerSecond: optionalNumber(draft.maxMBPerSecond),
    ...(!toRedis && {
      maxRuPerSecond: optionalInteger(draft.maxRuPerSecond),
      boostRuPerSecond: optionalInteger(draft.boostRuPerSecond),
    }),
    schedule: cron ? { cron, timeZone: optionalZone(draft.timeZone) } : undefined,
  };
}

function sourceOf(draft: Draft, shape: FormShape): object {
  if (shape.fromFiles) {
    return { path: draft.path.trim(), include: optionalLines(draft.include), types: optionalTypes(draft.types) };
  }
  if (!shape.fromSql) return mongoSourceOf(draft);
  const incremental = {
    column: draft.incrementalColumn.trim(),
    overlapSeconds: optionalSeconds(draft.overlapSeconds),
    fullEvery: optionalCron(draft.fullEvery),
  };
  return {
    ...(draft.sqlKind === "query" ? { query: draft.query } : { table: draft.table }),
    types: shape.toRedis ? undefined : optionalTypes(draft.types),
    incremental: isIncremental(draft, shape) ? incremental : undefined,
  };
}

/** Queries are sent as text, since parsing them here would round large integers. */
function mongoSourceOf(draft: Draft): object {
  const { database } = draft;
  const collections = draft.collections.toSorted();
  const [filter, pipeline] = [optionalText(draft.filter), optionalText(draft.pipeline)];
  // An entry replaces both of the job's fields, so one that is left empty repeats the job's.
  const own = ownQueriesOf(draft).map((name) => [
    name,
    {
      filter: optionalText(draft[`filter:${name}`]) ?? filter,
      pipeline: optionalText(draft[`pipeline:${name}`]) ?? pipeline,
    },
  ]);
  return {
    database: database || undefined,
    collection: collections.length === 1 ? collections[0] : undefined,
    include: collections.length > 1 ? collections.map((name) => `${database}.${name}`) : undefined,
    filter,
    pipeline,
    collections: own.length > 0 ? Object.fromEntries(own) : undefined,
  };
}

function targetOf(draft: Draft, shape: FormShape): object {
  if (shape.toRedis) {
    const value = (draft.format === "string" && draft.value) || undefined;
    return { key: draft.key, format: draft.format, value, ttlSeconds: optionalSeconds(draft.ttlSeconds) };
  }
  const rows = readsRows(shape);
  return {
    database: rows || draft.database ? optionalText(draft.targetDatabase) : undefined,
    collection: rows || draft.collections.length === 1 ? optionalText(draft.targetCollection) : undefined,
    id: (rows && draft.documentId) || undefined,
    shardKey: optionalText(draft.shardKey),
    throughput: optionalInteger(draft.throughput),
  };
}
