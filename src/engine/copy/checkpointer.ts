/** Saves a queue's checkpoint at intervals during one activity call, and checks each time whether the lane should stop. */
import pLimit from "p-limit";
import { newPace, type Pace, recordSpeed } from "../../model/pace.js";
import { RejectBudget } from "../../model/reject-budget.js";
import { type Checkpoint, type Pass, receiveHandovers, type Tally } from "../../state/checkpoint.js";
import type { StateBlob } from "../../state/state-blob.js";
import { type ActivityContext, MORE, STOP } from "../activity/context.js";
import type { ActivityResult } from "../activity/messages.js";
import { type Finding, noFindings, recordFindings } from "../report/findings.js";
import { checkNewRejects, rejectsIn } from "./reject-limit.js";

/** Findings are held in memory until the next checkpoint, so this many make it due at once. */
const MAX_UNSAVED_FINDINGS = 1000;

export class Checkpointer {
  readonly pace: Pace;
  private unsaved: Finding[] = [];
  private unsavedAdvances = 0;
  private savedAt = Date.now();
  private wanted = true;
  /** A handover saves while the lane goes on. */
  private readonly oneAtATime = pLimit(1);

  private constructor(
    private readonly activity: ActivityContext,
    private readonly blob: StateBlob<Checkpoint>,
    readonly checkpoint: Checkpoint,
    private readonly isOver: () => boolean,
  ) {
    checkpoint.pace ??= newPace();
    this.pace = checkpoint.pace;
    recordSpeed(this.pace, Date.now());
  }

  static async open(
    activity: ActivityContext,
    pass: Pass,
    queue = activity.call.lane,
    isOver = () => activity.isOver,
  ): Promise<Checkpointer> {
    const blob = activity.run.checkpoint(pass, queue);
    const checkpoint = (await blob.load()) ?? { ranges: [], findings: noFindings() };
    if (checkpoint.done) {
      receiveHandovers(checkpoint, queue, await activity.run.checkpoints(pass, await activity.plan()));
      // Other lanes have had the request units that went unused since it was finished.
      if (checkpoint.pace?.pool) Object.assign(checkpoint.pace.pool.rate, { balance: 0, at: Date.now() });
    }
    return new Checkpointer(activity, blob, checkpoint, isOver);
  }

  /** The job no longer wants the work, or the time slice is over. */
  get stopping(): boolean {
    return !this.wanted || this.isOver() || this.activity.monitor.waits.stopped;
  }

  /** Records that a range has advanced, with the findings for the documents that it passed. */
  add(findings: Finding[]): void {
    for (const finding of findings) this.unsaved.push(finding);
    this.unsavedAdvances++;
    this.activity.monitor.waits.progress();
  }

  /** How many more rejects may be counted in a range before the checkpoint must be saved, which checks the budget. */
  rejectsUntilCheck(range: Tally): number {
    return new RejectBudget(this.activity.record.job).rejectsUntilCheck(
      rejectsIn(this.checkpoint.ranges),
      range.rejected,
    );
  }

  async saveIfDue(): Promise<void> {
    const due = Date.now() - this.savedAt >= this.activity.checkpointMs || this.unsaved.length >= MAX_UNSAVED_FINDINGS;
    if (due && !this.stopping) await this.saveAndCheckWanted();
  }

  async saveAndCheckWanted(): Promise<void> {
    await this.save();
    this.wanted = await this.activity.isWanted();
  }

  /**
   * Writes the findings first, so that no checkpoint counts a reject that the dead letters lack. Throws, once it has
   * saved, if the reject budget is exceeded.
   */
  save(): Promise<void> {
    return this.oneAtATime(async () => {
      const { activity, checkpoint } = this;
      recordSpeed(this.pace, Date.now());
      // Cloned because the lane keeps advancing while the blobs are written.
      const [snapshot, advances, found] = [structuredClone(checkpoint), this.unsavedAdvances, [...this.unsaved]];
      checkpoint.findings = await recordFindings(activity.run, checkpoint.findings, found);
      this.unsaved = this.unsaved.slice(found.length);
      this.unsavedAdvances -= advances;
      await this.blob.save({ ...snapshot, findings: checkpoint.findings });
      this.savedAt = Date.now();
      activity.progressed ||= advances > 0;
      await checkNewRejects(
        activity,
        found.filter((finding) => "reason" in finding),
      );
    });
  }

  /** Saves, and returns the result for a call that ends before the lane is done. */
  async suspend(): Promise<ActivityResult> {
    await this.save();
    return this.wanted ? MORE : STOP;
  }
}
