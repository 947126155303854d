/** The status fields of an incremental load. */
import * as z from "zod";

export const IncrementalFields = z.object({
  watermark: z
    .string()
    .nullable()
    .optional()
    .describe("Where an incremental load stands: a value of its column, with every digit. Only a success moves it."),
  incremental: z
    .object({
      full: z.boolean().describe("Whether this run reads every row."),
      reason: z.string().optional().describe("Why it does."),
      since: z.string().optional().describe("Otherwise, the watermark that it reads from, less the overlap."),
    })
    .optional()
    .describe("What this run of an incremental load reads."),
});
