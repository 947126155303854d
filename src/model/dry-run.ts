/** The types of a cutover's dry run. The browser loads this module, so it imports only types from the zod schemas. */
import type * as z from "zod";
import type * as schemas from "./replies/dry-run.js";

export type CutoverStep = z.infer<typeof schemas.CutoverStep>;
export type CutoverDryRun = z.infer<typeof schemas.CutoverDryRun>;
