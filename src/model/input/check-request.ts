/** Parses and validates the request for a check. */
import { getNodeValue } from "jsonc-parser";
import * as z from "zod";
import { Refusal } from "../errors.js";
import { FLAVOR_NAMES } from "../profiles/index.js";
import { CONNECTION_NAME, databaseName } from "../schema.js";
import { SERVER_DATABASES } from "../selection.js";
import type { JsonSchema } from "./json-schema.js";
import { readJsonText } from "./json-text.js";

const checkRequest = z.strictObject({
  connection: z.string().regex(CONNECTION_NAME, 'must be a name such as "TARGET"').describe("The target's connection."),
  database: databaseName
    .refine((name) => !SERVER_DATABASES.has(name), "is the server's own")
    .optional()
    .describe('Where the scratch collections go. By default "cosmoferry_check".'),
  profile: z.enum(FLAVOR_NAMES).optional().describe("Compare with this profile, and not the recognised service's."),
  allOptions: z
    .boolean()
    .optional()
    .describe("On Cosmos DB with request units, also try collection options. Each may be billed as a collection."),
});

export type CheckRequest = z.infer<typeof checkRequest>;

/** No message quotes a value, which may be a connection string given by mistake. */
export function parseCheckRequest(bytes: Uint8Array): CheckRequest {
  const result = checkRequest.safeParse(getNodeValue(readJsonText(bytes, "The request").root));
  if (result.success) return result.data;
  const faults = result.error.issues.map(({ code, path, message }) =>
    code === "unrecognized_keys"
      ? `A check takes only ${Object.keys(checkRequest.shape).join(", ")}.`
      : `${path.join(".") || "The request"}${/^[A-Z]/.test(message) ? ":" : ""} ${message}.`,
  );
  throw new Refusal("invalid_request", faults.join(" "));
}

export function checkRequestJsonSchema(): JsonSchema {
  const { $schema: _, ...schema } = z.toJSONSchema(checkRequest, { io: "input" });
  return schema as JsonSchema;
}
