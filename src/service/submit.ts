/** Submits a job: joins it if it is running, resumes it if it is unfinished, and otherwise starts a new run. */
import { isDeepStrictEqual } from "node:util";
import type { Orchestrations } from "../engine/activity/messages.js";
import { assessJob } from "../engine/plan/examine.js";
import { takeoverWarning } from "../engine/plan/job-identity.js";
import type { Assessment } from "../model/assessment.js";
import { Refusal } from "../model/errors.js";
import { fingerprintOf, idFor, jobFor, type Task } from "../model/identity.js";
import type { AdviceRequest } from "../model/input/assessment-request.js";
import { judgeAssessment } from "../model/losses.js";
import { policyOf } from "../model/policy.js";
import type { Job } from "../model/schema.js";
import { isFinished } from "../model/status.js";
import { retryOnConflict } from "../state/contention.js";
import { findJob, type JobRecord } from "../state/jobs.js";
import { checkNotify } from "../telemetry/webhook.js";
import { startNewRun } from "./attempts.js";
import { withChangedLimits } from "./limits.js";
import { idInUse, isLive } from "./liveness.js";
import { resumeAsSent } from "./resume.js";

export async function submit(sent: Job, task: Task, orchestrations: Orchestrations, force = false): Promise<JobRecord> {
  const job = jobFor(task, sent);
  const [id, fingerprint] = [idFor(job, task), fingerprintOf(job, task)];
  const newRun = { id, job, task, fingerprint, adopted: [] };
  return retryOnConflict(async () => {
    const stored = await findJob(id);
    if (!stored) return startNewRun(newRun, stored, orchestrations);
    const earlier = stored.value;
    const same = earlier.fingerprint === fingerprint;

    if (await isLive(earlier, orchestrations)) {
      if (!same || !hasSameSettings(withChangedLimits(job, earlier), earlier)) throw idInUse(earlier);
      if (earlier.request === null) return earlier;
    }
    if (!same && earlier.state === "paused") throw idInUse(earlier);
    if (same && !isFinished(earlier.state)) return resumeAsSent(stored, job, orchestrations, force);
    const { ifNotEmpty } = policyOf({ job, task });
    if (same && job.online && (ifNotEmpty === "replace" || ifNotEmpty === "keep")) {
      const message = `The job "${id}" has been cut over, so its target may be in use, and mode "${job.mode}" would undo what was written there since. To migrate again, give the job another id or state folder.`;
      throw new Refusal("wrong_state", message);
    }
    return startNewRun(newRun, stored, orchestrations);
  });
}

/** Assesses a job without starting it, and warns if it would take over the id of another job. */
export async function preview(job: Job, advice: AdviceRequest): Promise<Assessment> {
  checkNotify(job);
  const assessment = judgeAssessment(job, await assessJob(job, advice));
  const takeover = job.id === undefined ? undefined : takeoverWarning(job, (await findJob(job.id))?.value);
  return takeover ? { ...assessment, warnings: [takeover, ...assessment.warnings] } : assessment;
}

/** Also compares the settings that the fingerprint leaves out, since a running job cannot change them. */
function hasSameSettings(job: Job, { id, job: running }: JobRecord): boolean {
  return isDeepStrictEqual({ ...running, id }, JSON.parse(JSON.stringify({ ...job, id })));
}
