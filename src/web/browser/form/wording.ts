/** Puts the app's messages, which name the fields of a job file, into the words of the form. */
import type { Field } from "./draft.js";
import { MODES } from "./settings.js";

/** By the path in a job: the input, and its label. */
const INPUTS = new Map<string, [Field, string]>(
  Object.entries({
    "source.connection": ["source", "Source connection"],
    "source.database": ["database", "Database"],
    "source.filter": ["filter", "Filter"],
    "source.pipeline": ["pipeline", "Pipeline"],
    "source.query": ["query", "Query"],
    "source.table": ["table", "Table"],
    "source.path": ["path", "Path"],
    "source.types": ["types", "Types"],
    "source.incremental": ["incrementalColumn", "Watermark column"],
    "source.incremental.column": ["incrementalColumn", "Watermark column"],
    "source.incremental.overlapSeconds": ["overlapSeconds", "Overlap"],
    "source.incremental.fullEvery": ["fullEvery", "Full run"],
    "source.allowEmpty": ["allowEmpty", "If nothing is read"],
    "partitioning.key": ["partitionKey", "Split on column"],
    "target.connection": ["target", "Target connection"],
    "target.database": ["targetDatabase", "Target database"],
    "target.collection": ["targetCollection", "Target collection"],
    "target.id": ["documentId", "Document id"],
    "target.shardKey": ["shardKey", "Shard key"],
    "target.throughput": ["throughput", "Throughput in RU/s"],
    "target.key": ["key", "Key"],
    "target.format": ["format", "Stored as"],
    "target.value": ["value", "Value"],
    "target.ttlSeconds": ["ttlSeconds", "Seconds until a key expires"],
    "schedule.timeZone": ["timeZone", "Time zone"],
    schedule: ["cron", "Schedule"],
    id: ["id", "Job id"],
    accept: ["accept", "Accepted losses"],
    concurrency: ["concurrency", "Lanes"],
    maxRuPerSecond: ["maxRuPerSecond", "Use at most, in RU/s"],
    maxDocumentsPerSecond: ["maxDocumentsPerSecond", "Read at most, in documents/s"],
    maxMBPerSecond: ["maxMBPerSecond", "Read at most, in MB/s"],
    boostRuPerSecond: ["boostRuPerSecond", "Raise for the copy, to RU/s"],
    otherFields: ["otherFields", "Other fields"],
  } satisfies Record<string, [Field, string]>),
);

/** A path with dots or capitals counts anywhere. One that is a plain word counts only as a sentence's subject. */
const PATHS =
  /(?<![\w."-])(?:source\.collections\.(\S.*?)\.(filter|pipeline)\b|(source\.types)\.(\S+?)(?=:? )|(?:source|target|schedule|partitioning)(?:\.\w+)+|[a-z]+[A-Z]\w+)|(?<=^|\. )(?:id|schedule|concurrency|accept(?:\.\d+)?)(?=:? )/g;

export interface Reworded {
  text: string;
  /** The inputs that a sentence begins with, or else the first that the message names. */
  fields: Field[];
}

export function inFormWords(message: string): Reworded {
  const [subjects, named]: [Field[], Field[]] = [[], []];
  const text = message
    .replace(PATHS, (path: string, collection, kind: "filter" | "pipeline", types, column, at: number) => {
      const [field, label] = collection
        ? ([`${kind}:${collection}`, `${kind === "filter" ? "Filter" : "Pipeline"} of ${collection}`] as [
            Field,
            string,
          ])
        : (INPUTS.get(types ?? path.replace(/\.\d+$/, "")) ?? []);
      if (!field) return path;
      (at === 0 || message.startsWith(". ", at - 2) ? subjects : named).push(field);
      return column ? `“${label}” for ${column}` : `“${label}”`;
    })
    .replace(/\b[Mm]ode "(create|append|overwrite|ignore)"|"(append|overwrite|ignore)"(?= to )/g, (_, named, alone) => {
      return `“${MODES.find(([value]) => value === (named ?? alone))?.[1]}”`;
    })
    .replace(/: Invalid input: expected (?:number|int), received \w+/g, " must be a whole number");
  return { text, fields: subjects.length > 0 ? subjects : named.slice(0, 1) };
}
