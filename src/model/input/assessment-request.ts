/** Parses and validates the requests for an assessment and for a plan. Neither can name a file on the app's disk. */
import { findNodeAtLocation, getNodeValue } from "jsonc-parser";
import * as z from "zod";
import { Refusal } from "../errors.js";
import { suggestion } from "../nearest.js";
import { Prices } from "../prices.js";
import { fieldPath, type Job, jobSchema } from "../schema.js";
import { TARGET_KINDS } from "../target-kinds.js";
import { workloadSchema } from "../workload.js";
import type { JsonSchema } from "./json-schema.js";
import { readJsonText } from "./json-text.js";
import { jobOf } from "./parse.js";

const advice = z.strictObject({
  profiler: z.boolean().optional().describe("Read the source's system.profile. Its setting is never changed."),
  log: z.string().optional().describe("The text of a mongod log, and never a path."),
  workload: workloadSchema.optional().describe("Query shapes, as the command makes them from logs."),
  prices: Prices.partial().optional().describe("Prices in place of the built-in ones."),
});

const assessmentRequest = z.strictObject({
  source: jobSchema.shape.source
    .pick({ connection: true, path: true, database: true, collection: true, include: true, exclude: true })
    .describe("What to assess, as in a job."),
  shardKeys: z.record(z.string(), fieldPath).optional().describe("Shard keys to assume, by database.collection."),
  for: z.array(z.enum(TARGET_KINDS)).min(1).optional().describe("The targets to compare. By default, all."),
  ...advice.shape,
});

/** What a plan or an assessment is told about the application and the prices. */
export type AdviceRequest = z.infer<typeof advice>;
export type AssessmentRequest = z.infer<typeof assessmentRequest>;
export type PlanRequest = AdviceRequest & { job: Job };

export function parseAssessmentRequest(bytes: Uint8Array): AssessmentRequest {
  const request = validated(assessmentRequest, getNodeValue(readJsonText(bytes, "The request").root), "The request");
  const { database, collection, include, exclude } = request.source;
  if (collection && (!database || include || exclude)) {
    throw new Refusal("invalid_request", "source.collection needs source.database, and no include or exclude.");
  }
  return request;
}

/** The body is a job, or an object with the job under `job`. */
export function parsePlanRequest(bytes: Uint8Array): PlanRequest {
  const json = readJsonText(bytes, "The job");
  const root = json.root.type === "object" ? findNodeAtLocation(json.root, ["job"]) : undefined;
  if (!root) return { job: jobOf(json) };
  const { job: _, ...rest } = getNodeValue(json.root);
  return { ...validated(advice, rest, "The request"), job: jobOf({ ...json, root }) };
}

export function parsePrices(bytes: Uint8Array, what: string): Partial<Prices> {
  return validated(Prices.partial(), getNodeValue(readJsonText(bytes, what).root), what);
}

const MAX_FAULTS = 5;

/** No message quotes a value, which may be a connection string given by mistake. */
function validated<Schema extends z.ZodObject>(schema: Schema, input: unknown, what: string): z.infer<Schema> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const known = Object.keys(schema.shape);
  const faults = result.error.issues.slice(0, MAX_FAULTS).map((issue) => {
    const { path, message } = issue;
    if (issue.code === "unrecognized_keys" && path.length === 0) {
      return `${what} takes only ${known.join(", ")}.${suggestion(issue.keys[0] ?? "", known)}`;
    }
    return `${path.join(".") || what}${/^[A-Z]/.test(message) ? ":" : ""} ${message}.`;
  });
  throw new Refusal("invalid_request", faults.join(" "));
}

/** `job` refers to the schema of a job. */
export function requestJsonSchemas(job: JsonSchema): Record<string, JsonSchema> {
  const [AssessmentRequest, wrapper] = [assessmentRequest, advice].map((schema) => {
    const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: "input" });
    return rest as JsonSchema;
  }) as [JsonSchema, JsonSchema];
  const withJob = { ...wrapper, properties: { job, ...wrapper.properties }, required: ["job"] };
  return { AssessmentRequest, PlanRequest: { anyOf: [job, withJob] } };
}
