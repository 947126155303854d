/** The status fields of an incremental load, and their wording. */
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

export function describeIncrement({ watermark, incremental }: z.infer<typeof IncrementalFields>): string[] {
  if (!incremental) return [];
  const { full, reason, since } = incremental;
  const run = full ? `A full run, because ${reason}.` : `An incremental run, from ${since}.`;
  return [`${run} ${watermark ? `The watermark is ${watermark}.` : "There is no watermark, so the next run is full."}`];
}
