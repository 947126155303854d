/** The zod schema of a job: every field, with its limits and the description that editors show. */
import * as z from "zod";
import { parseType } from "../bson/types/declared.js";
import { clashesIn } from "./input/clashes.js";
import { parseTemplate } from "./template.js";
import { NOTIFY_EVENTS } from "./webhook.js";

export const JOB_ID = /^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}[A-Za-z0-9_-]$|^[A-Za-z0-9]$/;
export const CONNECTION_NAME = /^[A-Za-z][A-Za-z0-9_]{0,63}$/;
export const MODES = ["create", "append", "overwrite", "ignore"] as const;
const FORMATS = ["json", "hash", "string"] as const;
export const VERIFY_LEVELS = ["full", "count", "none"] as const;

const connection = z
  .string()
  .regex(CONNECTION_NAME, 'must be a name such as "SOURCE", never a URI. Put the URI in the setting CONNECTION_SOURCE')
  .describe('The name of a connection, such as "SOURCE". Its URI is the setting CONNECTION_<NAME>.');

export const databaseName = z
  .string()
  .regex(/^[^/\\. "$\0]+$/, 'must not be empty or hold a space or any of / \\ . " $')
  .refine((name) => Buffer.byteLength(name) < 64, "must be shorter than 64 bytes");

export const collectionName = z
  .string()
  .regex(/^[^.$\0][^$\0]*$/, "must not be empty, start with a dot or hold a $")
  .refine((name) => !name.startsWith("system."), "must not be one of the server's own system.* collections");

const patterns = z.array(z.string().min(1).max(512)).min(1).max(10_000);
const jsonObject = z.record(z.string(), z.unknown());
/** Kept as text, since JavaScript objects lose the order of some keys and the last digits of large integers. */
const asText = (value: unknown): string => (typeof value === "string" ? value : JSON.stringify(value));

const declaredType = z
  .string()
  .max(200)
  .superRefine((spec, context) => {
    const fault = parseType(spec);
    if (typeof fault === "string") context.addIssue({ code: "custom", message: fault });
  });

const queryFields = {
  filter: z
    .union([z.string(), jsonObject], "must be a query document")
    .transform(asText)
    .optional()
    .describe("A query in Extended JSON, as an object or as text. Only documents that match are copied."),
  pipeline: z
    .union([z.string(), z.array(jsonObject), jsonObject], "must be an array of stages")
    .transform(asText)
    .optional()
    .describe("Aggregation stages in Extended JSON, whose results are copied. $out and $merge are refused."),
};

const incremental = z.strictObject({
  column: z
    .string()
    .min(1)
    .describe("A column that rises whenever a row is written: a time, a number or a rowversion."),
  overlapSeconds: z
    .int()
    .min(0)
    .max(2 ** 31)
    .optional()
    .describe("How far before the watermark a run starts, if the column is a time. By default, 300."),
  fullEvery: z
    .string()
    .trim()
    .min(1)
    .optional()
    .describe("Cron, in the schedule's zone. The first run at or after each time reads every row, and finds deletes."),
});

const filePath = z
  .string()
  .min(1, 'must not be empty. The root itself is "."')
  .max(1024)
  .refine(
    (path) => !/^\/|^[A-Za-z]:\/|[\\\0]/.test(path) && !path.split("/").includes(".."),
    `must lie under its connection's root: relative, with / between its parts, and without ".."`,
  );

const source = z.strictObject({
  connection,
  path: filePath
    .optional()
    .describe("For a files connection: a dump's folder or archive, or a BSON, JSON, CSV or TSV file, under its root."),
  database: databaseName.optional().describe("The database to copy. By default, every user database."),
  collection: collectionName.optional().describe("The one collection to copy. By default, every collection and view."),
  include: patterns
    .optional()
    .describe("Copies only these. Each is database.collection or a short name, in which only * is special."),
  exclude: patterns.optional().describe("Leaves these out, in patterns like those of include. It wins over include."),
  ...queryFields,
  collections: z
    .record(z.string(), z.strictObject(queryFields))
    .optional()
    .describe("The filter and pipeline of single collections, by name. An entry replaces both of the job's."),
  query: z
    .union([z.string(), z.array(z.string())], "must be SQL, as one text or as an array of its lines")
    .transform((sql) => [sql].flat().join("\n"))
    .refine((sql) => sql.trim() !== "", "must not be empty")
    .optional()
    .describe("For a SQL source: the query whose rows are loaded, as one text or as an array of its lines."),
  table: z.string().trim().min(1).optional().describe("For a SQL source: a table to load whole, in place of a query."),
  types: z
    .record(z.string().min(1).max(1024), declaredType)
    .optional()
    .describe(
      'Types by column or dotted path: string, int, long, double, decimal, bool, date, objectId or json. A number or a date can have a format, as in "decimal(1.234,5)" or "date(dd/MM/yyyy)".',
    ),
  incremental: incremental.optional().describe("For a SQL source: later runs read only the rows that have changed."),
  allowEmpty: z
    .boolean()
    .optional()
    .describe(
      "Whether a run that reads nothing may empty a target that holds documents. By default it may, with a warning, unless a filter or pipeline selects nothing from a collection that has documents.",
    ),
});

const acknowledgedBy = z.union(
  [z.int().min(1, "must be 1 or more: unacknowledged writes can be lost unnoticed"), z.string().regex(/^\D/)],
  'must be "majority", a tag or a number of members',
);
const writeConcern = z.strictObject({
  w: acknowledgedBy.optional().describe('Who acknowledges a write: "majority", a tag or a number of members.'),
  j: z.boolean().optional().describe("Whether a write waits for the journal."),
  wtimeout: z.int().min(0).optional().describe("How many milliseconds a write waits for its acknowledgements."),
});

export const fieldPath = z
  .string()
  .regex(/^[^.$\0/][^.\0]*(\.[^.$\0][^.\0]*)*$/, 'must be the path of one field, such as "customer.id"');
const manualRu = z.int().min(400).max(1_000_000).multipleOf(100);
const throughput = z.union(
  [
    manualRu,
    z.strictObject({
      autoscaleMax: z.int().min(1000).max(1_000_000).multipleOf(1000).describe("The maximum RU/s under autoscale."),
    }),
  ],
  'must be RU/s from 400 in steps of 100, or {"autoscaleMax": n} from 1000 in steps of 1000',
);
const provisioning = {
  shardKey: fieldPath.optional().describe("The path of the shard key, for a collection that the job creates."),
  throughput: throughput
    .optional()
    .describe('RU/s, or {"autoscaleMax": n}, for a collection that the job creates. Above 10000 it needs a shardKey.'),
};

const addedIndexes = z
  .array(z.union([z.string(), jsonObject], 'must be an index, such as {"key": {"createdAt": 1}}').transform(asText))
  .max(500)
  .optional()
  .describe(`Indexes to build besides the source's, each with its key and options, such as {"key": {"createdAt": 1}}.`);

const template = z
  .string()
  .max(1024)
  .superRefine((text, context) => {
    const fault = parseTemplate(text);
    if (typeof fault === "string") context.addIssue({ code: "custom", message: fault });
  });

const target = z.strictObject({
  connection,
  database: databaseName.optional().describe("The database to write to. By default, the source's name."),
  collection: collectionName.optional().describe("The collection to write to. By default, the source's name."),
  rename: z
    .record(z.string(), z.string())
    .optional()
    .describe("New names, by old name: database.collection or a short name."),
  ...provisioning,
  collections: z
    .record(z.string(), z.strictObject({ ...provisioning, indexes: addedIndexes }))
    .optional()
    .describe("The shard key, throughput and added indexes of single collections, by name."),
  databaseThroughput: throughput
    .optional()
    .describe('RU/s, or {"autoscaleMax": n}, for a database that the job creates. Its collections share them.'),
  writeConcern: z
    .preprocess((value) => (typeof value === "object" ? value : { w: value }), writeConcern)
    .optional()
    .describe(`"majority", a number of members, or {"w", "j", "wtimeout"}. By default the URI's, or "majority".`),
  id: template
    .optional()
    .describe('For SQL and files: the _id of each row, from its columns, such as "{CustomerID}-{AddressID}".'),
  key: template.optional().describe('Makes the target Redis: the key of each row, such as "address={AddressID}".'),
  format: z
    .enum(FORMATS)
    .optional()
    .describe("For Redis: whether a row is stored as JSON text, as a hash, or as the string that value gives."),
  value: template
    .optional()
    .describe('For Redis, with the format "string": the value of each key, such as "{CompanyName}".'),
  ttlSeconds: z
    .int()
    .min(1, "must be 1 or more. For keys that never expire, leave it out")
    .max(2 ** 31)
    .optional()
    .describe("For Redis: how long each key lives. By default, for ever."),
});

const cron = z
  .string()
  .trim()
  .min(1)
  .describe('A cron expression of five fields, or six with seconds first, or a name such as "@daily".');
const schedule = z.union(
  [
    cron,
    z.strictObject({
      cron,
      timeZone: z.string().optional().describe('An IANA zone, such as "Europe/Berlin". By default, UTC.'),
    }),
  ],
  'must be cron, such as "0 * * * *", or {"cron": "0 3 * * *", "timeZone": "Europe/Berlin"}',
);

const partitioning = z.strictObject({
  strategy: z
    .enum(["sample", "splitVector", "sharded", "paginateByCount", "paginateBySize", "single"])
    .optional()
    .describe('Where the bounds come from. By default "sample", which also takes over where another cannot work.'),
  key: fieldPath.optional().describe("The field to cut on in place of _id. It should be indexed."),
  sizeMB: z
    .number()
    .positive()
    .optional()
    .describe("The size of a range, by default about 64. Not together with count."),
  count: z.int().min(1).max(10_000).optional().describe("How many ranges to cut. Not together with sizeMB."),
});

const notify = z.strictObject({
  connection: z
    .string()
    .regex(CONNECTION_NAME, 'must be a name such as "HOOK", never a URL. Put the URL in the setting CONNECTION_HOOK')
    .describe('The name of a connection, such as "HOOK". The URL of its webhook is the setting CONNECTION_<NAME>.'),
  on: z.array(z.enum(NOTIFY_EVENTS)).min(1).optional().describe("The events to post. By default, all four."),
});

const fields = z.strictObject({
  $schema: z.string().optional().describe("Where an editor finds this schema. It has no effect on the job."),
  id: z
    .string()
    .regex(JOB_ID, "must be up to 64 letters, digits, dots, dashes and underscores")
    .optional()
    .describe(
      "Up to 64 letters, digits, dots, dashes and underscores. By default, derived from the job and its servers.",
    ),
  source: source.describe("What to read: MongoDB, Cosmos DB, a SQL database or files."),
  target: target.describe("Where to write: Cosmos DB, MongoDB or Redis."),
  mode: z
    .enum(MODES)
    .default("create")
    .describe(
      'For a target that holds documents: "create" refuses it, "append" upserts by _id, "overwrite" replaces its contents and "ignore" skips it.',
    ),
  verify: z
    .enum(VERIFY_LEVELS)
    .default("full")
    .describe(
      'After the copy, "full" compares the bytes of every document, "count" only counts, and "none" checks nothing.',
    ),
  online: z.boolean().default(false).describe("Applies the source's change stream after the copy, until cutover."),
  strict: z
    .boolean()
    .optional()
    .describe("Refuses the job for each loss that accept does not name, and never lets it succeed with one."),
  accept: z
    .array(z.string().regex(/^[a-z]+:./, 'must be the "loss" of a warning, such as "index:shop.sessions.lastSeen_1"'))
    .max(10_000)
    .optional()
    .describe(
      'The losses that the job may have, each as a warning names it, such as "index:shop.sessions.lastSeen_1".',
    ),
  partitioning: partitioning.optional().describe("How the source is cut into ranges."),
  concurrency: z
    .int()
    .min(1)
    .max(200)
    .optional()
    .describe("How many lanes run in parallel. By default, chosen to suit the target."),
  maxBatchSize: z.int().min(1).optional().describe("A ceiling on the documents in one write."),
  maxRejects: z
    .int()
    .min(0)
    .optional()
    .describe("The job fails once it has more rejects than this. It replaces the usual limits."),
  maxRuPerSecond: z
    .number()
    .min(10)
    .optional()
    .describe("A ceiling on the RU/s that the job uses, to leave the rest to the target's other users."),
  maxDocumentsPerSecond: z
    .number()
    .min(1)
    .optional()
    .describe("A ceiling on the documents that the whole job reads each second, to spare the source."),
  maxMBPerSecond: z
    .number()
    .min(0.01)
    .optional()
    .describe("A ceiling on the megabytes that the whole job reads each second, to spare the source."),
  boostRuPerSecond: manualRu
    .optional()
    .describe("Raises the target's throughput to this many RU/s for the copy, and puts it back afterwards."),
  schedule: schedule
    .optional()
    .describe('Runs the job on a schedule: cron, or {"cron", "timeZone"}. The mode cannot be "create".'),
  notify: notify.optional().describe("Posts to a webhook, such as Slack's or Teams', when the job ends or is ready."),
  unusedSparkOptions: z
    .array(z.string())
    .optional()
    .describe("Set when a job is given as Spark options, so that its status can name those that have no meaning here."),
});

export const jobSchema = fields.superRefine((job, context) => {
  for (const [path, message] of clashesIn(job)) context.addIssue({ code: "custom", path: path.split("."), message });
});

type SentJob = z.output<typeof fields>;

/** The attempt whose cutover started a reverse job, and the two ends of its job. */
export interface Reversal extends Pick<SentJob, "source" | "target"> {
  id: string;
  run: string;
  attempt: number;
}

/** Only a cutover sets `reverses`. A job that is sent cannot have it. */
export type Job = SentJob & { reverses?: Reversal };
export type VerifyLevel = Job["verify"];
