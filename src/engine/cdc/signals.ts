/** The stop and cutover requests that reach a running sync step through the job's record. */
import type { JobRecord } from "../../state/jobs.js";
import type { ActivityContext } from "../activity/context.js";
import { trackUnansweredWrites } from "./recheck-queue.js";

const POLL_MS = 500;

export class Signals {
  /** The job was paused or cancelled, has failed, or was resumed without this call. */
  stopRequested = false;
  /** The id of the pending cutover request. By the time it is set, unanswered writes are queued for recheck. */
  cutoverRequest: string | undefined;
  /** The latest record that was read, which says what else that request asks for. */
  record: JobRecord;
  private polledAt = Date.now();
  private tracking: Promise<void> = Promise.resolve();

  private constructor(private readonly activity: ActivityContext) {
    this.cutoverRequest = activity.record.cutover;
    this.record = activity.record;
  }

  static async open(activity: ActivityContext): Promise<Signals> {
    await trackUnansweredWrites(activity.record, activity.run.sync);
    return new Signals(activity);
  }

  /** Cheap to call often: it reads the record at most every `POLL_MS`. */
  async poll(): Promise<void> {
    if (Date.now() - this.polledAt < POLL_MS) return;
    this.polledAt = Date.now();
    const record = await this.activity.recordIfWanted();
    this.stopRequested = record === undefined;
    if (record?.cutover !== undefined && record.cutover !== this.cutoverRequest) {
      this.tracking = this.tracking.then(() => trackUnansweredWrites(record, this.activity.run.sync));
      await this.tracking;
    }
    this.cutoverRequest = record?.cutover;
    this.record = record ?? this.record;
  }
}
