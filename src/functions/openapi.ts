/** The OpenAPI 3.1 document, which the app serves and `npm run schemas` writes. */
import type * as z from "zod";
import { requestJsonSchemas } from "../model/input/assessment-request.js";
import { checkRequestJsonSchema } from "../model/input/check-request.js";
import { type JsonSchema, jobJsonSchema, replyJsonSchemas } from "../model/input/json-schema.js";
import { limitChangesJsonSchema } from "../model/input/limit-changes.js";
import * as assessment from "../model/replies/assessment.js";
import * as check from "../model/replies/check.js";
import * as dryRun from "../model/replies/dry-run.js";
import * as inventory from "../model/replies/inventory.js";
import * as operations from "../model/replies/operations.js";
import * as problem from "../model/replies/problem.js";
import * as schedule from "../model/replies/schedule.js";
import * as sourceAssessment from "../model/replies/source-assessment.js";
import * as status from "../model/replies/status.js";
import { type Body, OPERATIONS, type Operation } from "./openapi-operations.js";
import { HTTP_STATUS_OF } from "./routes/problems.js";

const SCHEMAS = "#/components/schemas/";

const PATH_PARAMETERS: Readonly<Record<string, string>> = {
  id: "The job's id, which its schedule shares.",
  name: "The connection's name.",
  database: "The database's name.",
};

/** By HTTP status. `from` names the schemas that the body can have. */
const ERRORS: Readonly<Record<string, { meaning: string; from: string[] }>> = {
  400: { meaning: "The request is malformed.", from: ["Problem", "HostProblem"] },
  401: { meaning: "On Azure, the function key is missing or wrong.", from: [] },
  403: { meaning: "The embedded host refuses a foreign Host or Origin.", from: ["HostProblem"] },
  404: { meaning: "Nothing has this id.", from: ["Problem"] },
  409: { meaning: "The job's state, or another job, conflicts with the request.", from: ["Problem"] },
  411: { meaning: "The job was sent in chunks, which Azure Functions does not pass on.", from: ["Problem"] },
  413: { meaning: "The job is too large.", from: ["Problem", "HostProblem"] },
  422: { meaning: "The servers rule it out. The code says how, such as unreachable.", from: ["Problem"] },
  500: {
    meaning: "A fault of the app's storage, or one that it does not know (internal_error).",
    from: ["Problem", "HostProblem"],
  },
  503: { meaning: "Retry the request.", from: ["Problem"] },
  default: { meaning: "The host refuses the request itself, such as for a malformed URL.", from: ["HostProblem"] },
};

export function openApiDocument(): object {
  const paths: Record<string, object> = {};
  for (const [tag, operations] of Object.entries(OPERATIONS)) {
    for (const [operationId, operation] of Object.entries(operations)) {
      const [method = "", path = ""] = operation.route.split(" ");
      paths[path] = {
        ...paths[path],
        [method.toLowerCase()]: { operationId, tags: [tag], ...describeOperation(operation) },
      };
    }
  }
  // The modules' lower-case exports are fragments, which are inlined instead of named.
  const replies = Object.entries({
    ...status,
    ...assessment,
    ...sourceAssessment,
    ...schedule,
    ...inventory,
    ...check,
    ...dryRun,
    ...operations,
    ...problem,
  })
    .filter((entry): entry is [string, Extract<(typeof entry)[1], z.ZodType>] => /^[A-Z]/.test(entry[0]))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  const { $schema: _, ...Job } = jobJsonSchema();
  return {
    openapi: "3.1.0",
    info: {
      title: "Cosmoferry",
      version: "1",
      description:
        "Moves data into Azure Cosmos DB for MongoDB. Later releases add fields to replies, and rename none.",
      license: { name: "MIT", identifier: "MIT" },
    },
    servers: [{ url: "/api" }],
    security: [{ functionKey: [] }],
    tags: Object.keys(OPERATIONS).map((name) => ({ name })),
    paths,
    components: {
      securitySchemes: {
        functionKey: {
          type: "apiKey",
          in: "header",
          name: "x-functions-key",
          description: "The embedded host checks none.",
        },
      },
      responses: Object.fromEntries(Object.keys(ERRORS).map((code) => [`Error-${code}`, errorReply(code)])),
      schemas: {
        Job,
        ...requestJsonSchemas(refTo("Job")),
        CheckRequest: checkRequestJsonSchema(),
        LimitChanges: limitChangesJsonSchema(),
        ...replyJsonSchemas(Object.fromEntries(replies), SCHEMAS),
      },
    },
  };
}

function describeOperation(operation: Operation): object {
  const {
    route,
    summary,
    takesJob,
    takes = takesJob ? "Job" : undefined,
    query = {},
    body,
    replies = { 200: "OK" },
    location,
    errors = [],
    anonymous,
  } = operation;
  const text = { type: "string" };
  const parameters = [
    ...(route.match(/(?<=\{)\w+/g) ?? []).map((name) => ({
      name,
      in: "path",
      required: true,
      description: PATH_PARAMETERS[name],
      schema: text,
    })),
    ...Object.entries(query).map(([name, description]) => ({ name, in: "query", description, schema: text })),
  ];
  const headers = location && { headers: { Location: { description: location, required: true, schema: text } } };
  const commonErrors = anonymous ? [403, 500] : [401, 403, 500, 503];
  return {
    summary,
    ...(anonymous && { security: [] }),
    ...(parameters.length > 0 && { parameters }),
    ...(takes && { requestBody: { required: true, content: contentOf(takes) } }),
    responses: Object.fromEntries([
      ...(operation.dryRun ? [[200, { description: "A dry run.", content: contentOf(operation.dryRun) }]] : []),
      ...Object.entries(replies).map(([code, description]) => [
        code,
        { description, ...headers, content: contentOf(body) },
      ]),
      ...[...errors, ...commonErrors, "default"].map((code) => [
        code,
        { $ref: `#/components/responses/Error-${code}` },
      ]),
    ]),
  };
}

function contentOf(body: Body): object {
  if (typeof body === "string") return { "application/json": { schema: refTo(body) } };
  if (Array.isArray(body)) return { "application/json": { schema: { type: "array", items: refTo(body[0]) } } };
  return { [body.mediaType]: {} };
}

function errorReply(code: string): object {
  const { meaning, from = [] } = ERRORS[code] ?? {};
  const codes = Object.keys(HTTP_STATUS_OF).filter((name) => HTTP_STATUS_OF[name] === Number(code));
  const bodies = from.map(refTo);
  return {
    description: codes.length > 0 ? `${meaning} Codes: ${codes.join(", ")}.` : meaning,
    ...(bodies.length > 0 && {
      content: { "application/problem+json": { schema: bodies.length > 1 ? { anyOf: bodies } : bodies[0] } },
    }),
  };
}

function refTo(name: string): JsonSchema {
  return { $ref: `${SCHEMAS}${name}` };
}
