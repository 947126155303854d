/** The queries that an application sends, grouped by shape. It holds names and counts, and none of the user's values. */
import { z } from "zod";

/** Stands for a value, and for a part of a field's name that may be one. */
export const HIDDEN = "?";

const count = z.number().nonnegative();
const names = z.array(z.string());
/** In milliseconds since 1970. */
const time = z.number().nullable();

const shapeSchema = z.object({
  /** `*` if it is not known. */
  namespace: z.string(),
  /** The command's name. Each statement of a write command is one operation. */
  operation: z.string(),
  /** For people: the filter, sort and stages, with `?` for each value. */
  shape: z.record(z.string(), z.unknown()),
  /** The fields that the filter fixes to one value each. */
  equality: names,
  /** The fields that it limits to a range or a list of values. */
  range: names,
  /** The sort of the stored documents. */
  sort: z.array(z.tuple([z.string(), z.number()])),
  /** Its operators and stages, and the forms of them that a profile names, such as "$lookup with let". */
  features: names,
  /** The other collections that it reads. */
  joins: names,
  /** A write that may change many documents. */
  multi: z.boolean(),
  upsert: z.boolean(),
  /** Why the shape is not known, if it is not. `overflow` stands for the shapes beyond the most that are kept. */
  incomplete: z.enum(["cut", "ambiguous", "overflow"]).nullable(),
  /** The collections of its transaction. It is `whole` if both its start and its end were seen. */
  transaction: z.object({ collections: names, whole: z.boolean() }).nullable(),
});

const totalsSchema = z.object({
  count,
  /** These three are sums over all its runs. `written` counts inserted, matched and deleted documents. */
  examined: count,
  returned: count,
  written: count,
  slowestMs: count,
  longestTransactionMs: count,
  firstSeen: time,
  lastSeen: time,
});

const readingSchema = z.object({
  source: z.enum(["log", "profiler", "queryStats"]),
  operations: count,
  /** Lines of a log, or documents. */
  records: count,
  unreadable: count,
  /** Operations of the server, its tools or Cosmoferry, and those that the source refused. */
  leftOut: count,
  /** The quickest operation. If even that was slow, only slow ones were recorded. */
  fastestMs: count.nullable(),
  firstSeen: time,
  lastSeen: time,
});

const countersSchema = z.object({
  /** When the server started. Every count is since then, and of that one server. */
  since: z.number(),
  seconds: count,
  /** `opcounters`: insert, query, update, delete, getmore and command. */
  operations: z.record(z.string(), count),
  /** Operators, stages and commands that were used, and how often. */
  features: z.record(z.string(), count),
  /** From `top`. `commands` has aggregations, counts and `findAndModify`, and also commands such as `listIndexes`. */
  collections: z.array(
    z.object({
      namespace: z.string(),
      queries: count,
      inserts: count,
      updates: count,
      deletes: count,
      commands: count,
    }),
  ),
});

export const workloadSchema = z.object({
  /** The most frequent first. */
  queries: z.array(shapeSchema.extend(totalsSchema.shape)),
  readings: z.array(readingSchema),
  counters: countersSchema.nullable(),
  /** What could not be read, and the fix. */
  gaps: z.array(z.object({ code: z.string(), message: z.string() })),
});

export type Shape = z.infer<typeof shapeSchema>;
export type Totals = z.infer<typeof totalsSchema>;
export type Query = Shape & Totals;
export type Reading = z.infer<typeof readingSchema>;
export type Counters = z.infer<typeof countersSchema>;
export type Workload = z.infer<typeof workloadSchema>;

/** The name by which a server's log and profiler know Cosmoferry's own connections. */
export const CLIENT_NAME = "cosmoferry";
