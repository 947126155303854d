/** Measures the fields that could be a shard key: how their values are spread, and whether they rise with time. */
import { hash } from "node:crypto";
import { fieldAt, fields, idOf, type Raw, Type } from "../bson/raw.js";
import type { KeyStatistics } from "../model/assessment.js";

const MAX_DEPTH = 3;
const MAX_PATHS = 200;
const MAX_VALUE_BYTES = 2048;
/** From this share on, one value's partition is the bottleneck of a collection with five or more partitions. */
const HOT_SHARE = 0.2;
/** In a smaller sample, any value looks hot. */
const MIN_SAMPLE_SIZE = 50;
/** A field ascends if it does so in this share of the pairs of documents in which it differs. */
const ASCENDING_SHARE = 0.95;
/** Sampling by multiples of this is even and, unlike taking every nth document, cannot align with a pattern. */
export const GOLDEN_RATIO = 0.618033988749895;

type Ordinal = number | string | undefined;

class Values {
  readonly counts = new Map<string, number>();
  /** Each document's value, with the document's place in time. */
  readonly series: [time: Ordinal, value: Ordinal][] = [];
  fractional = false;

  add(value: Raw, time: Ordinal): void {
    const key = value.bytes.length > 64 ? hash("sha1", value.bytes) : value.key;
    this.counts.set(key, (this.counts.get(key) ?? 0) + 1);
    const ordinal = ordinalOf(value);
    this.series.push([time, ordinal]);
    this.fractional ||= value.type === Type.decimal || (value.type === Type.double && !Number.isInteger(ordinal));
  }

  ascends(): boolean {
    const { series } = this;
    let [pairs, rising] = [0, 0];
    for (const [at, [time, value]] of series.entries()) {
      const [otherTime, other] = series[Math.floor(((at * GOLDEN_RATIO) % 1) * series.length)] ?? [];
      if (time === undefined || otherTime === undefined || value === undefined || other === undefined) continue;
      if (time === otherTime || value === other) continue;
      pairs++;
      if (time < otherTime === value < other) rising++;
    }
    return pairs >= MIN_SAMPLE_SIZE / 2 && rising >= pairs * ASCENDING_SHARE;
  }
}

export class ShardKeyCounter {
  documents = 0;
  /** The values of each path that every document so far has. */
  private readonly paths = new Map<string, Values>();
  private readonly shardKeyValues = new Values();

  constructor(private readonly shardKey: string | undefined) {}

  add(document: Buffer): void {
    const found = new Map(scalars(document, "", 1));
    const id = idOf(document);
    // Other kinds of _id say nothing about when a document was inserted.
    const time = id && id.type !== Type.string ? ordinalOf(id) : undefined;
    if (this.documents++ === 0)
      for (const path of [...found.keys()].slice(0, MAX_PATHS)) this.paths.set(path, new Values());
    for (const [path, values] of this.paths) {
      const value = found.get(path);
      if (value) values.add(value, time);
      else this.paths.delete(path);
    }
    const chosen = this.shardKey === undefined ? undefined : fieldAt(document, this.shardKey.split("."));
    if (chosen) this.shardKeyValues.add(chosen, time);
  }

  /** `sampled` says that the documents added were not all of the collection's. */
  all(sampled: boolean): KeyStatistics[] {
    return [...this.paths].map(([path, values]) => this.statistics(path, values, sampled));
  }

  chosen(sampled: boolean): KeyStatistics | undefined {
    return this.shardKey && this.shardKeyValues.counts.size > 0
      ? this.statistics(this.shardKey, this.shardKeyValues, sampled)
      : undefined;
  }

  private statistics(path: string, values: Values, sampled: boolean): KeyStatistics {
    const topShare = Math.max(...values.counts.values()) / this.documents;
    return {
      path,
      distinct: values.counts.size,
      of: this.documents,
      topShare: Number(topShare.toPrecision(3)),
      hot: topShare >= HOT_SHARE && this.documents >= MIN_SAMPLE_SIZE,
      sampled,
      ascending: values.ascends(),
      fractional: values.fractional,
    };
  }
}

/** A value that sorts like this one among others of its type. */
function ordinalOf({ type, bytes }: Raw): Ordinal {
  switch (type) {
    case Type.int:
      return bytes.readInt32LE();
    case Type.double:
      return bytes.readDoubleLE();
    case Type.long:
    case Type.date:
    case Type.timestamp:
      return Number(bytes.readBigInt64LE());
    case Type.objectId:
      return bytes.toString("latin1");
    case Type.string:
      return bytes.toString("latin1", 4, 68);
    default:
      return undefined;
  }
}

function* scalars(document: Buffer, prefix: string, depth: number): Generator<[string, Raw]> {
  for (const [name, value] of fields(document)) {
    if (name === "" || name.includes(".") || name.startsWith("$") || value.type === Type.array) continue;
    if (value.type !== Type.object && value.bytes.length <= MAX_VALUE_BYTES) yield [prefix + name, value];
    if (value.type === Type.object && depth < MAX_DEPTH) yield* scalars(value.bytes, `${prefix}${name}.`, depth + 1);
  }
}
