import type { Ends, Target } from "../job/engine.js";
import { openMongo, openMongoTarget } from "../mongo/index.js";
import type { JobRecord } from "../store/jobs.js";

/** The one place where steps meet an engine. */
export function openEnds({ job, task, adopted }: Pick<JobRecord, "job" | "task" | "adopted">): Promise<Ends> {
  return openMongo(job, { task, adopted });
}

export function openTarget({ job, task, adopted }: Pick<JobRecord, "job" | "task" | "adopted">): Promise<Target> {
  return openMongoTarget(job, { task, adopted });
}
