/** The job's limits as they are now. A request can change them in the job's record while an activity call runs. */
import { LIMIT_MB } from "../../model/rate-limits.js";
import type { Job } from "../../model/schema.js";
import { type ReadAhead, ReadLimiter, type ReadRate } from "../../pipeline/read-limiter.js";
import { getJob, type JobRecord } from "../../state/jobs.js";
import type { ActivityContext } from "./context.js";
import { isWanted } from "./messages.js";

const REREAD_MS = 2000;

interface Seen {
  record: JobRecord;
  at: number;
  reading: boolean;
}

const seenBy = new WeakMap<ActivityContext, Seen>();

function seen(activity: ActivityContext): Seen {
  const known = seenBy.get(activity) ?? { record: activity.record, at: Date.now(), reading: false };
  seenBy.set(activity, known);
  return known;
}

/** Passes on a record that the call has read for another reason, which saves reading it again here. */
export function sawRecord(activity: ActivityContext, record: JobRecord): void {
  Object.assign(seen(activity), { record, at: Date.now() });
  // Connectors keep the job that they were opened with, and pace their deletes by this.
  if (record.job.maxRuPerSecond === undefined) delete activity.record.job.maxRuPerSecond;
  else activity.record.job.maxRuPerSecond = record.job.maxRuPerSecond;
}

/** The latest record that the call has read. One that is two seconds old is read again in the background. */
function latestRecord(activity: ActivityContext): JobRecord {
  const known = seen(activity);
  if (!known.reading && Date.now() - known.at >= REREAD_MS) {
    known.reading = true;
    // If Blob Storage is down, the limits stay as they were, and the call's next checkpoint reports the error.
    void getJob(activity.call.id)
      .then(
        ({ value }) => value,
        () => known.record,
      )
      .then((record) => {
        known.reading = false;
        sawRecord(activity, record);
      });
  }
  return known.record;
}

/** The job with its current limits. Cheap enough to call for every batch. */
export function currentJob(activity: ActivityContext): Job {
  return latestRecord(activity).job;
}

export interface LimiterOptions {
  /** This reader's fraction of the job's limits. All of them by default. */
  share?: () => number;
  ahead?: ReadAhead | undefined;
  total?: ReadRate | undefined;
  /** By default, the end of the call's time slice. A job that is paused or cancelled always counts. */
  stopping?: () => boolean;
}

/** Holds the call's reads of the source to `maxDocumentsPerSecond` and `maxMBPerSecond`. */
export function readLimiterFor(activity: ActivityContext, options: LimiterOptions = {}): ReadLimiter {
  const { share = () => 1, stopping = () => activity.isOver, ahead, total } = options;
  return new ReadLimiter({
    rate() {
      const { maxDocumentsPerSecond: documents, maxMBPerSecond: megabytes } = currentJob(activity);
      return {
        documents: documents === undefined ? Number.POSITIVE_INFINITY : documents * share(),
        bytes: megabytes === undefined ? Number.POSITIVE_INFINITY : megabytes * LIMIT_MB * share(),
      };
    },
    stopping: () => stopping() || !isWanted(latestRecord(activity), activity.call),
    ahead,
    total,
  });
}
