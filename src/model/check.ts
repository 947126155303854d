/** The types of a check, which compares a service with its profile. */
import type * as z from "zod";
import type * as schemas from "./replies/check.js";

export type Check = z.infer<typeof schemas.Check>;
export type CheckResult = z.infer<typeof schemas.CheckResult>;
