/** The lists under `/api/connections`. Programs rely on these fields. */
import * as z from "zod";
import { collectionType } from "./status.js";

export const ConnectionEntry = z.object({
  name: z.string(),
  engine: z
    .enum(["mongodb", "postgresql", "mysql", "sqlserver", "redis", "files"])
    .nullable()
    .describe("null where the connection string is in no known form."),
});

export const DatabaseEntry = z.object({ name: z.string() });

export const CollectionEntry = z.object({ name: z.string(), type: collectionType });
