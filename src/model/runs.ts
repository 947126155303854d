/** The types of a job's runs, and of removing jobs. */
import type * as z from "zod";
import type * as schemas from "./replies/operations.js";

export type AttemptSummary = z.infer<typeof schemas.AttemptSummary>;
export type RunSummary = z.infer<typeof schemas.RunSummary>;
export type Removal = z.infer<typeof schemas.Removal>;
export type Pruning = z.infer<typeof schemas.Pruning>;
