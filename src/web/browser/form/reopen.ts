/** Opens a stored job in the form, to edit it or to make another like it. */
import { isFromFiles, isFromSql, isIntoRedis } from "../../../model/route.js";
import type { Job } from "../../../model/schema.js";
import { confirmed } from "../ui/confirm.js";
import { routes } from "../view.js";
import { type Draft, jobOf, newDraft } from "./draft.js";
import { fieldsBeyond } from "./other-fields.js";
import { isBlank, saveDraft, savedDraft } from "./saved.js";

/** A copy has no id. A schedule that is edited keeps its own, and is replaced when the job starts. */
export async function openInForm(job: Job, id: string, purpose: "edit" | "copy"): Promise<void> {
  const text = "The form holds a job that you have not started.";
  const question = { title: "Replace what is in the form?", text, yes: "Replace it", no: "Keep it" };
  if (!isBlank(savedDraft()) && !(await confirmed(question))) return;
  const editedSchedule = purpose === "edit" && job.schedule ? id : "";
  const draft = draftOf(job);
  saveDraft({ ...draft, editedSchedule, id: purpose === "copy" ? "" : editedSchedule || draft.id });
  location.hash = routes.form;
}

function draftOf(job: Job): Draft {
  const { source, target, schedule, partitioning } = job;
  const shape = { fromSql: isFromSql(job), fromFiles: isFromFiles(job), toRedis: isIntoRedis(job) };
  const values = {
    source: source.connection.toUpperCase(),
    database: source.database,
    filter: source.filter,
    pipeline: source.pipeline,
    sqlKind: source.table === undefined ? "query" : "table",
    query: source.query,
    table: source.table,
    partitionKey: partitioning?.key,
    incrementalColumn: source.incremental?.column,
    overlapSeconds: source.incremental?.overlapSeconds,
    fullEvery: source.incremental?.fullEvery,
    path: source.path,
    include: shape.fromFiles ? source.include?.join("\n") : undefined,
    types: Object.entries(source.types ?? {})
      .map(([column, type]) => `${column}: ${type}`)
      .join("\n"),
    target: target.connection.toUpperCase(),
    targetDatabase: target.database,
    targetCollection: target.collection,
    documentId: target.id,
    shardKey: target.shardKey,
    throughput: typeof target.throughput === "number" ? target.throughput : undefined,
    key: target.key,
    format: target.format,
    value: target.value,
    ttlSeconds: target.ttlSeconds,
    mode: job.mode,
    allowEmpty: yesOrNo(source.allowEmpty),
    online: yesOrNo(job.online),
    verify: job.verify,
    strict: yesOrNo(job.strict),
    accept: job.accept?.join("\n"),
    id: job.id,
    cron: typeof schedule === "object" ? schedule.cron : schedule,
    timeZone: typeof schedule === "object" ? schedule.timeZone : undefined,
    concurrency: job.concurrency,
    maxRuPerSecond: job.maxRuPerSecond,
    maxDocumentsPerSecond: job.maxDocumentsPerSecond,
    maxMBPerSecond: job.maxMBPerSecond,
    boostRuPerSecond: job.boostRuPerSecond,
  } satisfies Partial<Record<keyof Draft, unknown>>;
  const draft = newDraft();
  for (const [field, value] of Object.entries(values))
    if (value !== undefined) Object.assign(draft, { [field]: String(value) });
  draft.collections = shape.fromFiles ? [] : tickedIn(source);
  for (const [name, own] of Object.entries(source.collections ?? {})) {
    draft.ownQueries.push(name);
    // In the form, an empty field repeats the job's. In a stored entry, it stands for none.
    draft[`filter:${name}`] = own.filter ?? (source.filter && "{}");
    draft[`pipeline:${name}`] = own.pipeline ?? (source.pipeline && "[]");
  }
  const stored = { ...job, online: job.online || undefined, strict: job.strict || undefined };
  const others = fieldsBeyond(stored, jobOf(draft, shape));
  return { ...draft, otherFields: others ? JSON.stringify(others, null, 2) : "" };
}

/** Patterns that ticks cannot express stay among the other fields. */
function tickedIn({ database, collection, include = [] }: Job["source"]): string[] {
  if (collection) return [collection];
  const isPlain = (name: string): boolean => name.startsWith(`${database}.`) && !name.includes("*");
  return database && include.length > 1 && include.every(isPlain)
    ? include.map((name) => name.slice(database.length + 1))
    : [];
}

function yesOrNo(value: boolean | undefined): string | undefined {
  return value === undefined ? undefined : value ? "yes" : "no";
}
