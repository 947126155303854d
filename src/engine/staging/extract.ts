/**
 * The extract step: reads a source into Blob Storage, encoded as the target's documents. The target is not written
 * until every row is staged, so a query that fails on its last row has changed nothing.
 */

import { setTimeout as sleep } from "node:timers/promises";
import type { Converting } from "../../model/contracts/conversions.js";
import type { Feed } from "../../model/contracts/feed.js";
import type { Restrictable } from "../../model/contracts/restrictions.js";
import { millisecondsIn } from "../../model/durations.js";
import { Problem, Refusal } from "../../model/errors.js";
import { refuseAbove } from "../../model/limits.js";
import { withNewLosses } from "../../model/losses.js";
import { hasReadLimit } from "../../model/rate-limits.js";
import type { Status, Warning } from "../../model/status.js";
import { sum } from "../../model/sum.js";
import { updateJob } from "../../state/jobs.js";
import type { Leases } from "../../state/leases.js";
import { type ExtractCheckpoint, type RunRef, rangeNumbers, Stage, stagedRanges } from "../../state/stage.js";
import { type ActivityContext, checkUnmoved, MORE, STOP } from "../activity/context.js";
import { openFeed, openTarget } from "../activity/endpoints.js";
import { LaneLease } from "../activity/lane-lease.js";
import { LeaseTable } from "../activity/lease-table.js";
import { currentJob } from "../activity/limits.js";
import type { ActivityResult } from "../activity/messages.js";
import { DEFAULT_LANES } from "../plan/assignment.js";
import { hasher } from "./hashes.js";
import { LimitedRows } from "./limited-rows.js";
import { distinctRestrictions } from "./restrictions.js";
import { SegmentBuilder } from "./segment.js";
import { type SegmentWriter, writeSegments } from "./segment-writer.js";

/** A range may start at the end of a time slice, and must still finish within host.json's ten-minute time-out. */
const MAX_RANGE_SECONDS = 420;
const MIN_POLL_MS = 100;

/** Splits the source into ranges, and returns the number of lanes that will read them. */
export async function split(activity: ActivityContext): Promise<ActivityResult> {
  const { record, deadline } = activity;
  const blob = new Stage(record).extraction();
  const saved = await blob.load();
  if (saved?.ranges) return { next: "done", lanes: saved.lanes };

  checkUnmoved(record);
  const feed = await activity.open("source", () => openFeed(record.job));
  const extraction = saved ?? {
    namespace: feed.namespace,
    startedAt: new Date().toISOString(),
    state: {},
    warnings: [],
  };
  await takeMark(activity, feed, extraction.warnings);
  const { state, warnings } = extraction;
  const ranges = await feed.cut({ state, warnings, deadline }, record.incremental?.since);
  const lanes = Math.min(ranges?.length ?? 0, record.job.concurrency ?? DEFAULT_LANES);
  await blob.save({ ...extraction, ranges, lanes });
  return ranges ? { next: "done", lanes } : MORE;
}

/** Only the first mark of a run is kept: a duplicate of this activity could take one after rows have been read. */
async function takeMark({ record, call }: ActivityContext, { increments }: Feed, warnings: Warning[]): Promise<void> {
  const { incremental } = record;
  if (!incremental || !increments || incremental.reached) return;
  const reached = await increments.mark(incremental.before?.mark, incremental.since, warnings);
  await updateJob(record.id, (latest) =>
    latest.run === call.run && !latest.incremental?.reached ? { incremental: { ...incremental, reached } } : undefined,
  );
}

/** Stages one free range after another. A range that is interrupted is read again from its start. */
export async function extractRange(activity: ActivityContext): Promise<ActivityResult> {
  const { record, call } = activity;
  const stage = new Stage(record);
  const extraction = await stage.extraction().load();
  if (!extraction?.ranges)
    throw new Problem("storage_error", "The job's ranges are gone from Blob Storage. Send the job again.");
  const { ranges, lanes } = extraction;
  const blob = stage.checkpoint(call.lane);
  const checkpoint = (await blob.load()) ?? { ranges: [], reading: 0 };
  const staged = async (): Promise<Map<number, unknown>> => stagedRanges(await stage.checkpoints(extraction));
  const initial = async (): Promise<Leases> => ({ lanes: {}, finished: [...(await staged()).keys()] });
  const lease = new LaneLease(activity, LeaseTable.of(activity, { lanes, units: ranges.length, initial }));
  // A query cannot be split once it runs.
  lease.report = () => ({ indivisible: true });
  const onRows = (rows: number): void => {
    checkpoint.reading += rows;
    activity.monitor.waits.progress();
    refuseAbove("rows", rowsOf(checkpoint));
  };
  const limited = new LimitedRows(activity, lease.table);
  let opened: Awaited<ReturnType<typeof openBothEnds>> | undefined;

  async function run(number: number): Promise<ActivityResult | undefined> {
    const numbers = rangeNumbers(checkpoint, call.lane, lanes);
    if (numbers.includes(number)) return undefined;
    opened ??= await openBothEnds(activity, stage);
    const { feed, writer } = opened;
    checkpoint.reading = 0;
    const segments = await readMonitored(
      activity,
      () => blob.save(checkpoint),
      (signal) => writeSegments(writer, limited.read(feed, ranges[number] as string, signal), onRows),
    );
    if (segments) {
      // Checked after the read, to catch a restriction that was added during it.
      checkpoint.restrictions = distinctRestrictions([
        ...(checkpoint.restrictions ?? []),
        ...((await feed.restrictions?.()) ?? []),
      ]);
      checkpoint.warnings = withNewLosses(checkpoint.warnings ?? [], feed.conversionWarnings?.() ?? []);
      if (checkpoint.numbers || number !== call.lane + numbers.length * lanes)
        checkpoint.numbers = [...numbers, number];
      checkpoint.ranges.push(segments);
    }
    await blob.save({ ...checkpoint, reading: 0 });
    if (!segments) return STOP;
    activity.progressed = true;
    return undefined;
  }

  const unfinished = (): Promise<number[]> =>
    staged().then((done) => [...ranges.keys()].filter((one) => !done.has(one)));
  return lease.forEachUnit({ run, unfinished });
}

async function openBothEnds(
  activity: ActivityContext,
  stage: Stage,
): Promise<{ feed: Feed & Restrictable & Converting; writer: SegmentWriter<unknown> }> {
  const { record } = activity;
  checkUnmoved(record);
  const target = await activity.open("target", () => openTarget(record));
  const feed = await activity.open("source", () => openFeed(record.job));
  const { reading } = feed;
  const hash = await hasher();
  const builder = (): SegmentBuilder => new SegmentBuilder(hash, target.listsContents);
  return { feed, writer: { stage, reading, shape: target.rowEncoder(reading), builders: [builder(), builder()] } };
}

export async function extractionOf(run: RunRef): Promise<Status["extraction"]> {
  const stage = new Stage(run);
  const extraction = await stage.extraction().load();
  const checkpoints = extraction ? await stage.checkpoints(extraction) : [];
  const staged = [...stagedRanges(checkpoints).values()];
  const rows = rowsOf({ ranges: staged, reading: sum(checkpoints, (checkpoint) => checkpoint?.reading ?? 0) });
  return { rows, ranges: { total: extraction?.ranges?.length ?? 0, done: staged.length } };
}

function rowsOf({ ranges, reading }: ExtractCheckpoint): number {
  return reading + sum(ranges.flat(), ({ rows, unfit }) => rows + unfit);
}

/**
 * Runs `read` under a time limit, while a timer saves progress and checks for a pause, even before the first row
 * arrives. Returns `undefined` if the job was stopped.
 */
async function readMonitored<T>(
  activity: ActivityContext,
  save: () => Promise<void>,
  read: (signal: AbortSignal) => Promise<T>,
): Promise<T | undefined> {
  const [reading, watching] = [new AbortController(), new AbortController()];
  const limitMs = millisecondsIn("COSMOFERRY_QUERY_SECONDS", MAX_RANGE_SECONDS);
  const limit = setTimeout(() => reading.abort(tooSlow(activity, limitMs)), limitMs);
  const tick = (): Promise<boolean> =>
    sleep(Math.max(activity.checkpointMs, MIN_POLL_MS), true, watching).catch(() => false);
  const watch = (async () => {
    while (await tick()) {
      await save();
      if (!(await activity.isWanted())) reading.abort(STOP);
    }
  })().catch((error: unknown) => reading.abort(error));

  try {
    const result = await read(reading.signal);
    // An aborted feed may end without an error, but with rows missing.
    reading.signal.throwIfAborted();
    return result;
  } catch (error) {
    if (reading.signal.reason === STOP) return undefined;
    throw reading.signal.reason ?? error;
  } finally {
    clearTimeout(limit);
    watching.abort();
    await watch;
  }
}

function tooSlow(activity: ActivityContext, limitMs: number): Refusal {
  const job = currentJob(activity);
  const limits = hasReadLimit(job)
    ? " Waits for maxDocumentsPerSecond and maxMBPerSecond count too: raise them, or resume the job, which cuts smaller ranges for them where it can."
    : "";
  const fix = job.partitioning?.key
    ? "Raise partitioning.count, or index the column that partitioning.key names"
    : "Set partitioning.key to an indexed column, so that it is read in ranges";
  const message = `Reading the source took longer than the ${limitMs / 1000} s that one range may. The target is untouched. ${fix}.${limits}`;
  return new Refusal("query_too_slow", message);
}
