/** What a step works with during one activity call: the job's record, its blobs, its servers and a deadline. */
import { reportsWaits } from "../../connectors/registry.js";
import type { Endpoints } from "../../model/contracts/endpoints.js";
import { millisecondsIn } from "../../model/durations.js";
import { type Failure, Problem, Refusal } from "../../model/errors.js";
import { fingerprintOf } from "../../model/identity.js";
import type { Plan } from "../../model/plan.js";
import { policyOf } from "../../model/policy.js";
import { reportingTo } from "../../model/waits.js";
import { getJob, type JobRecord, updateJob } from "../../state/jobs.js";
import { Run } from "../../state/run.js";
import { openEndpoints } from "./endpoints.js";
import { sawRecord } from "./limits.js";
import { type ActivityInput, type ActivityResult, type Attempt, isCurrent, isWanted } from "./messages.js";
import { Monitor } from "./monitor.js";

/** Leaves time within host.json's ten-minute limit for one last command of the longest duration. */
const SLICE_SECONDS = 120;
const CHECKPOINT_SECONDS = 2;

export const DONE: ActivityResult = { next: "done" };
export const MORE: ActivityResult = { next: "more" };
export const STOP: ActivityResult = { next: "stop" };

export class ActivityContext {
  readonly run: Run;
  readonly deadline = Date.now() + millisecondsIn("COSMOFERRY_SLICE_SECONDS", SLICE_SECONDS);
  readonly checkpointMs = millisecondsIn("COSMOFERRY_CHECKPOINT_SECONDS", CHECKPOINT_SECONDS);
  private hasProgressed = false;
  private opened: Promise<Endpoints> | undefined;

  constructor(
    readonly call: ActivityInput,
    readonly record: JobRecord,
    readonly monitor = new Monitor(call, undefined),
  ) {
    this.run = new Run(call);
  }

  /** This call has saved work, which resets the count of retryable errors. */
  get progressed(): boolean {
    return this.hasProgressed;
  }

  set progressed(value: boolean) {
    this.hasProgressed = value;
    if (value) this.monitor.waits.progress();
  }

  /** A call that follows several lost ones returns once it has saved work. Only that resets their count. */
  get isOver(): boolean {
    return Date.now() >= this.deadline || (this.call.faults > 1 && this.progressed);
  }

  async endpoints(): Promise<Endpoints> {
    checkUnmoved(this.record);
    this.opened ??= this.open("target", () => openEndpoints(this.record));
    return this.opened;
  }

  /** Opens servers so that the status shows waits for them. `end` is the one that the call will work with. */
  open<T>(end: "source" | "target", opening: () => Promise<T>): Promise<T> {
    const { job } = this.record;
    const writes = policyOf(this.record).writes && (this.call.step === "copy" || this.call.step === "sweep");
    const who = `The ${end} (connection ${job[end].connection})`;
    this.monitor.uses(reportsWaits(job, end) ? undefined : { who, writes });
    return reportingTo(this.monitor.waits, opening);
  }

  async plan(): Promise<Plan> {
    const plan = await this.run.currentPlan();
    if (!plan) throw new Problem("storage_error", "The job's plan is gone from Blob Storage. Send the job again.");
    return plan;
  }

  /** Rereads the job's record. False once the job is paused, cancelled, failed in another lane or in a later attempt. */
  async isWanted(): Promise<boolean> {
    return (await this.recordIfWanted()) !== undefined;
  }

  async recordIfWanted(): Promise<JobRecord | undefined> {
    const { value: record } = await getJob(this.call.id);
    sawRecord(this, record);
    if (record.retrying && this.call.faults > 0 && this.progressed) await updateAttempt(this.call, { retrying: null });
    return isWanted(record, this.call) ? record : undefined;
  }
}

/** A run's checkpoints are valid only for the servers that it began with. */
export function checkUnmoved({ job, task, fingerprint }: JobRecord): void {
  if (fingerprintOf(job, task) === fingerprint) return;
  throw new Refusal(
    "connection_moved",
    `The connection ${job.source.connection} or ${job.target.connection} leads to other hosts than when this run began. Point it back, or cancel the job and send it again.`,
  );
}

/** Never overwrites the first failure, which is the cause of any later ones. */
export function updateAttempt(attempt: Attempt, changes: Partial<JobRecord>): Promise<JobRecord> {
  return updateJob(attempt.id, (record) => (isCurrent(record, attempt) && !record.error ? changes : undefined));
}

/** Stops every lane at its next checkpoint. An attempt that is being paused or cancelled still ends that way. */
export async function failAttempt(attempt: Attempt, error: Failure): Promise<void> {
  await updateJob(attempt.id, (record) => (isWanted(record, attempt) ? { error } : undefined));
}
