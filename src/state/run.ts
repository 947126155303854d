/** `runs/<id>/<run>/`: the plan, checkpoints and report of one run. */

import pMap from "p-map";
import type { Survey } from "../model/contracts/endpoints.js";
import type { StepContext } from "../model/contracts/step.js";
import type { Plan } from "../model/plan.js";
import type { Status, Warning } from "../model/status.js";
import * as blobs from "./blobs.js";
import { type Checkpoint, formatOf, type Pass, receiveHandovers } from "./checkpoint.js";
import { DeadLetterLog } from "./dead-letters.js";
import type { Leases } from "./leases.js";
import { StateBlob } from "./state-blob.js";
import { STORED_FOLDER } from "./stored-names.js";
import { SyncStore } from "./sync.js";

/** An unfinished plan, saved when planning takes more than one activity call. */
export interface Draft extends StepProgress {
  survey: Survey;
  start?: string | undefined;
}

/** The steps that process every collection. */
export type CollectionStep =
  "trial" | "preflight" | "prepare" | "sweep" | "index" | "census" | "finish" | `tune-${number}`;

export interface CollectionProgress extends Pick<StepContext, "state" | "warnings"> {
  done: boolean;
}

export interface StepProgress {
  /** By the collection's index in the plan. */
  collections: Record<number, CollectionProgress>;
  /** When the lease ends that gives one activity exclusive use of the step, in epoch milliseconds. */
  heldUntil?: number;
}

export interface Audit extends StepProgress {
  /** Warnings that concern no planned collection. Present once the audit has finished. */
  warnings?: Warning[];
}

/** An LRU cache: a plan never changes, and every activity needs it. */
const plans = new Map<string, Plan>();
const MAX_CACHED_PLANS = 16;

export class Run {
  readonly deadLetters: DeadLetterLog;
  readonly sync: SyncStore;
  private readonly folder: string;

  constructor({ id, run }: { id: string; run: string }) {
    this.folder = `runs/${id}/${run}/`;
    this.deadLetters = new DeadLetterLog(`${this.folder}${STORED_FOLDER.deadLetters}`);
    this.sync = new SyncStore(`${this.folder}sync/`);
  }

  async plan(): Promise<Plan | undefined> {
    const plan = plans.get(this.folder) ?? (await blobs.read<Plan>(`${this.folder}plan.json`))?.value;
    plans.delete(this.folder);
    if (plan) plans.set(this.folder, plan);
    for (const folder of [...plans.keys()].slice(0, -MAX_CACHED_PLANS)) plans.delete(folder);
    return plan;
  }

  /** The plan, with the collections that an online job has since added or redefined. */
  async currentPlan(): Promise<Plan | undefined> {
    const plan = await this.plan();
    const amendments = plan?.start === undefined ? undefined : await this.sync.amendments().load();
    return plan && amendments
      ? { ...plan, collections: Object.assign([...plan.collections], amendments.collections) }
      : plan;
  }

  /** Throws `Conflict` if a plan exists, since checkpoints are valid only for the plan that they were made for. */
  async savePlan(plan: Plan): Promise<void> {
    await blobs.write(`${this.folder}plan.json`, plan, { replaces: null });
  }

  draft(): StateBlob<Draft> {
    return new StateBlob(`${this.folder}draft.json`, true);
  }

  checkpoint(pass: Pass, queue: number): StateBlob<Checkpoint> {
    return new StateBlob(`${this.folder}${pass}/${queue}.json`, true, formatOf);
  }

  /** With every handover received. If all are `done`, so is the pass, although they are not read at one instant. */
  async checkpoints(pass: Pass, plan: Plan): Promise<(Checkpoint | undefined)[]> {
    const all = await pMap(plan.lanes.keys(), (queue) => this.checkpoint(pass, queue).load(), { concurrency: 16 });
    for (const [queue, checkpoint] of all.entries()) {
      // One that was read before its planned ranges had all been started cannot place any after them, and is not done.
      if (checkpoint && checkpoint.ranges.length >= (plan.lanes[queue]?.length ?? 0)) {
        receiveHandovers(checkpoint, queue, all);
      }
    }
    return all;
  }

  leases(step: string, attempt: number): StateBlob<Leases> {
    return new StateBlob(`${this.folder}leases/${step}-${attempt}.json`, true);
  }

  stepProgress(step: CollectionStep): StateBlob<StepProgress> {
    return new StateBlob(`${this.folder}${step}.json`);
  }

  audit(attempt: number): StateBlob<Audit> {
    return new StateBlob(`${this.folder}audit-${attempt}.json`);
  }

  async report(): Promise<Status | undefined> {
    return (await blobs.read<Status>(`${this.folder}report.json`))?.value;
  }

  async saveReport(report: Status): Promise<void> {
    await blobs.write(`${this.folder}report.json`, report);
  }

  async discard(): Promise<void> {
    await pMap(await blobs.list(this.folder), (name) => blobs.remove(name), { concurrency: 8 });
  }
}
