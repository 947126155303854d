/** The ranges that one checkpoint covers, in order: those of the plan, and then any that were split off or handed over. */
import { collectionAt, type Plan, type PlannedCollection, type RangeRef } from "../../model/plan.js";
import { type Checkpoint, notStarted, type Part, type RangeProgress } from "../../state/checkpoint.js";

export interface QueuedRange {
  collection: PlannedCollection;
  /** Part of the checkpoint, and saved with it. */
  progress: RangeProgress;
  ref: RangeRef;
}

export class Queue {
  /** The position of the range that is being worked on. */
  private position = -1;

  constructor(
    private readonly plan: Plan,
    private readonly planned: readonly RangeRef[],
    private readonly checkpoint: Checkpoint,
  ) {}

  get current(): QueuedRange | undefined {
    return this.at(this.position);
  }

  /** The ranges after the current one. None of them has been started. */
  get waiting(): QueuedRange[] {
    const positions = Array.from({ length: this.length - this.position - 1 }, (_, index) => this.position + 1 + index);
    return positions.flatMap((position) => this.at(position) ?? []).filter(({ progress }) => !progress.done);
  }

  get hasNext(): boolean {
    return this.nextPosition() < this.length;
  }

  /** Moves on to the next unfinished range. */
  next(): QueuedRange | undefined {
    this.position = this.nextPosition();
    this.fill(Math.min(this.position + 1, this.length));
    return this.current;
  }

  /** Ends the current range at the first of these bounds, and queues a part for each of them. */
  split(bounds: readonly string[]): void {
    const { current } = this;
    if (!current || bounds.length === 0) return;
    const { ref, from, to } = partOf(current);
    current.progress.part = { ref, from, to: bounds[0] };
    this.fill(this.planned.length);
    for (const [index, bound] of bounds.entries()) {
      this.checkpoint.ranges.push({ ...notStarted(), part: { ref, from: bound, to: bounds[index + 1] ?? to } });
    }
  }

  /** Hands the last `count` waiting ranges to other queues. Each gets consecutive ones, so that lanes stay far apart. */
  handOver(count: number, queues: readonly number[]): void {
    this.fill(this.planned.length);
    const given = this.waiting.slice(-count);
    const handovers = queues.map((to, index) => {
      const [first, end] = [index, index + 1].map((at) => Math.floor((at * given.length) / queues.length));
      return { to, parts: given.slice(first, end).map(partOf) };
    });
    for (const { progress } of given) progress.done = true;
    this.checkpoint.handovers = [...(this.checkpoint.handovers ?? []), ...handovers];
  }

  private get length(): number {
    return Math.max(this.planned.length, this.checkpoint.ranges.length);
  }

  private nextPosition(): number {
    let position = this.position + 1;
    while (this.checkpoint.ranges[position]?.done) position++;
    return position;
  }

  private fill(length: number): void {
    while (this.checkpoint.ranges.length < length) this.checkpoint.ranges.push(notStarted());
  }

  private at(position: number): QueuedRange | undefined {
    const progress = this.checkpoint.ranges[position] ?? notStarted();
    const ref = progress.part?.ref ?? this.planned[position];
    return ref && { collection: collectionAt(this.plan, ref[0]), progress, ref };
  }
}

/** The keys that a queued range covers. */
export function partOf({ collection, progress, ref }: QueuedRange): Part {
  const { bounds } = collection.source;
  return progress.part ?? { ref, from: bounds[ref[1] - 1], to: bounds[ref[1]] };
}
