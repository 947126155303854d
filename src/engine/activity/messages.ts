/**
 * What passes between orchestrators and activities: ids and counters, never data or secrets. Orchestration histories
 * store these fields, so they are never renamed.
 */

import type { Failure } from "../../model/errors.js";
import type { Publish } from "../../model/events.js";
import type { Task } from "../../model/identity.js";
import type { VerifyLevel } from "../../model/schema.js";
import type { Step } from "../../model/status.js";
import type { JobRecord } from "../../state/jobs.js";

/** A run's first start, or one resume of it. Activities of an earlier attempt stop when they read the job's record. */
export interface Attempt {
  id: string;
  run: string;
  attempt: number;
}

export function isCurrent(record: JobRecord, { run, attempt }: Attempt): boolean {
  return record.state === "running" && record.run === run && record.attempt === attempt;
}

/** The attempt is the current one, and has not been paused or cancelled, or failed in another lane. */
export function isWanted(record: JobRecord, attempt: Attempt | ActivityInput): boolean {
  if ("step" in attempt && record.endedRound === roundIdOf(attempt)) return false;
  return isCurrent(record, attempt) && record.request === null && record.error === null;
}

export interface OrchestrationInput extends Attempt {
  task: Task;
  verify: VerifyLevel;
  /** The source is staged in Blob Storage before the other steps. */
  staged?: boolean;
  /** A copy that deletes what the source no longer has, in place of emptying the target. */
  refreshes?: boolean;
  online?: boolean;
}

export interface Ending {
  /** Whether every step was done. */
  complete: boolean;
  failure?: Failure;
}

/** The steps that end every attempt, also one that was paused, cancelled or has failed. */
export type Closing = "restore" | "settle";

export function isClosing(step: ActivityInput["step"]): step is Closing {
  return step === "restore" || step === "settle";
}

export interface ActivityInput extends Attempt {
  step: Step | "split" | "tune" | "capture" | "catchUp" | Closing;
  lane: number;
  /** How many times the step has been started again, because a lane's supervisor was lost. */
  round?: number;
  /** The number of retryable errors since the last progress. */
  faults: number;
  /** For the `settle` step. */
  ending?: Ending;
  /** A failure that only an orchestrator has seen. The activity records it, and stops. */
  failure?: Failure;
}

export type ActivityResult =
  | { next: "done"; lanes?: number }
  /** With `afterMs`, the lane waits that long on a timer, which takes no activity slot. */
  | { next: "more"; afterMs?: number }
  | { next: "retry"; faults: number }
  | { next: "stop"; failure?: Failure };

/** With the back-off, a job survives an outage of about five minutes. */
export const MAX_RETRIES = 12;

export function backOffMs(faults: number): number {
  return Math.min(500 * 2 ** (faults - 1), 30_000);
}

export function instanceIdOf({ id, run, attempt }: Attempt): string {
  return `${id}-${run}-${attempt}`;
}

/** Names one start of a step. A lane's instance id is this and its number. */
export function roundIdOf(call: ActivityInput): string {
  return `${instanceIdOf(call)}-${call.step}-${call.round ?? 0}`;
}

/** The instance id of the sub-orchestration that runs an attempt's steps. */
export function stepsIdOf(attempt: Attempt): string {
  return `${instanceIdOf(attempt)}-steps`;
}

/** Durable timers that have a job and its schedule checked. */
export interface Alarms {
  /** `at` is in epoch milliseconds. Setting the same alarm again does nothing. */
  set(id: string, at: number): Promise<void>;
  /** Whether an operator ended the attempt's orchestration. */
  wasTerminated(attempt: Attempt): Promise<boolean>;
}

/** The part of the Durable Functions client that the service uses. */
export interface Orchestrations {
  start(input: OrchestrationInput): Promise<void>;
  isLive(attempt: Attempt): Promise<boolean>;
  /** Absent in a host that ends with its command, which neither starts scheduled runs nor resumes failed jobs. */
  alarms?: Alarms;
  /** Writes an event to the log of the current invocation. */
  publish?: Publish;
  /** Deletes the history of an attempt that has ended. */
  purge?(attempt: Attempt): Promise<void>;
}
