/** Takes a lane through its next range: do a piece of work, count it, and only then checkpoint. */
import { collectionAt, type PlannedCollection } from "../job/plan.js";
import type { Difference, Reject } from "../job/status.js";
import type { Checkpoint, Pass, RangeProgress, Tally } from "../store/run.js";
import type { Outcome } from "./call.js";
import { noFindings, record } from "./findings.js";
import { rangeWeight } from "./plan.js";
import { DONE, MORE, type Slice, STOP } from "./slice.js";
import { addTo, emptyTally } from "./tallies.js";

/** Ranges share a call until they add up to this, since a call costs about as much as copying a few megabytes. */
const CALL_WEIGHT = 16 * 1024 * 1024;

export interface Assignment {
  collection: PlannedCollection;
  range: number;
  after: string | undefined;
  /** Saved with each checkpoint, for what the work itself needs to remember. */
  checkpoint: Pick<Checkpoint, "pace">;
}

/** Work that is finished on the target. */
export interface Piece {
  tally: Partial<Tally>;
  position: string;
  findings: (Reject | Difference)[];
}

export async function walkLane(
  slice: Slice,
  pass: Pass,
  work: (assignment: Assignment) => AsyncIterable<Piece>,
): Promise<Outcome> {
  const plan = await slice.plan();
  const refs = plan.lanes[slice.call.lane] ?? [];
  const slot = slice.run.checkpoint(pass, slice.call.lane);
  const checkpoint = (await slot.load()) ?? { ranges: [], findings: noFindings() };

  let unsaved: Piece[] = [];
  let savedAt = Date.now();
  const save = async (): Promise<void> => {
    const found = unsaved.flatMap((piece) => piece.findings);
    unsaved = [];
    checkpoint.findings = await record(slice.run, checkpoint.findings, found);
    await slot.save(checkpoint);
    savedAt = Date.now();
    slice.progressed = true;
  };
  const pauseIfDue = async (): Promise<Outcome | undefined> => {
    if (!slice.isOver && Date.now() - savedAt < slice.checkpointMs) return undefined;
    await save();
    if (slice.isOver) return MORE;
    return (await slice.isWanted()) ? undefined : STOP;
  };

  let weight = 0;
  try {
    for (const [place, [index, range]] of refs.entries()) {
      if (checkpoint.ranges[place]?.done) continue;
      if (weight >= CALL_WEIGHT || (weight > 0 && slice.isOver)) {
        await save();
        return MORE;
      }
      const collection = collectionAt(plan, index);
      const progress: RangeProgress = checkpoint.ranges[place] ?? { ...emptyTally(), done: false };
      checkpoint.ranges[place] = progress;
      for await (const piece of work({ collection, range, after: progress.after, checkpoint })) {
        addTo(progress, piece.tally);
        progress.after = piece.position;
        unsaved.push(piece);
        const outcome = await pauseIfDue();
        if (outcome) return outcome;
      }
      progress.done = true;
      delete progress.after;
      weight += rangeWeight(collection);
    }
  } catch (error) {
    // What was done before a server failed still stands. Should saving it fail too, it is merely done again.
    if (unsaved.length > 0) await save().catch(() => undefined);
    throw error;
  }
  if (weight > 0) await save();
  return DONE;
}
