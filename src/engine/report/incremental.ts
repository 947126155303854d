/** An incremental load's part of a job's status. */
import type { Status } from "../../model/status.js";
import type { JobRecord } from "../../state/jobs.js";

/** The watermark that a run has reached counts only once it has succeeded. */
export function incrementalStatus({
  incremental,
  state,
}: Pick<JobRecord, "incremental" | "state">): Pick<Status, "watermark" | "incremental"> {
  if (!incremental) return {};
  const { before, since, reason, reached } = incremental;
  return {
    watermark: (state === "succeeded" ? reached : before?.mark)?.value ?? null,
    incremental: { full: since === undefined, ...(since === undefined ? { reason } : { since }) },
  };
}
