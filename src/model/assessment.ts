/** The types of an assessment: the reply of `POST /api/plans`, which is also stored in every plan. */
import type * as z from "zod";
import type * as schemas from "./replies/assessment.js";
import type * as ofSource from "./replies/source-assessment.js";

export type Assessment = z.infer<typeof schemas.Assessment>;
export type Estimates = z.infer<typeof schemas.Estimates>;
export type Estimate = z.infer<typeof schemas.Estimate>;
export type CollectionAssessment = z.infer<typeof schemas.CollectionAssessment>;
export type Misfits = z.infer<typeof schemas.Misfits>;
export type KeyStatistics = z.infer<typeof schemas.KeyStatistics>;
export type JudgedQuery = z.infer<typeof schemas.JudgedQuery>;
export type WorkloadSeen = z.infer<typeof schemas.WorkloadSeen>;

export type SourceAssessment = z.infer<typeof ofSource.SourceAssessment>;
export type TargetAssessment = z.infer<typeof ofSource.TargetAssessment>;
export type TargetKind = TargetAssessment["target"];
