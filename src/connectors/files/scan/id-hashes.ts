/**
 * A record of 16 bytes for each row: a 96-bit hash of its `_id`, and its line. A bad row's is all zeros. The records
 * are kept in the run's store, and find repeated ids in a fixed amount of memory.
 */
import { identityOf, safeIntegerOf } from "../../../bson/id-identity.js";
import { free } from "../../../bson/memory.js";
import { idOf, type Raw, Type } from "../../../bson/raw.js";
import type { ScanStore } from "../../../model/contracts/scan.js";

export const RECORD_WORDS = 4;
/** One pass over the records sorts about this many hashes, of eight bytes each. */
const HASHES_PER_PASS = 4_000_000;

const NUMBER = Buffer.alloc(8);

/** Writes the three words of the hash. Ids that a server takes as equal, such as 1 and 1.0, get the same. */
export function hashId(document: Buffer, into: Int32Array, at: number): void {
  // Most documents start with an ObjectId or an int32 named _id, which needs no copy.
  const isFirst = document[5] === 95 && document[6] === 105 && document[7] === 100 && document[8] === 0;
  if (isFirst && document[4] === Type.objectId) {
    hashBytes(Type.objectId, document, 9, 21, into, at);
    return;
  }
  if (isFirst && document[4] === Type.int) {
    hashInteger(document.readInt32LE(9), into, at);
    return;
  }
  const id = idOf(document) as Raw;
  const integer = safeIntegerOf(id);
  if (integer !== undefined) hashInteger(integer, into, at);
  else if (id.type === Type.string || id.type === Type.binData || id.type === Type.objectId) {
    hashBytes(id.type, id.bytes, 0, id.bytes.length, into, at);
  } else {
    const identity = Buffer.from(identityOf(id));
    hashBytes(0, identity, 0, identity.length, into, at);
  }
}

function hashInteger(integer: number, into: Int32Array, at: number): void {
  NUMBER.writeDoubleLE(integer);
  hashBytes(Type.double, NUMBER, 0, 8, into, at);
}

/** Each step is a permutation of the 96 bits, and mixes every word into the next. */
function hashBytes(kind: number, bytes: Buffer, from: number, to: number, into: Int32Array, at: number): void {
  let a = 0x243f6a88 ^ kind;
  let b = 0x13198a2e ^ (to - from);
  let c = 0x299f31d0;
  // The steps past the end spread the last bytes over all words.
  for (let index = from; index < to + 2; index++) {
    a = Math.imul(a ^ (index < to ? (bytes[index] as number) : 0) ^ (c >>> 7), 0x85ebca6b);
    a ^= a >>> 15;
    b = Math.imul(b + a, 0xc2b2ae35);
    b ^= b >>> 13;
    c = Math.imul(c + b, 0x9e3779b1);
    c ^= c >>> 16;
  }
  into[at] = a;
  into[at + 1] = b;
  into[at + 2] = c;
}

/** The stored records of one collection, in the order of its rows. */
export class IdRecords {
  constructor(
    private readonly store: ScanStore,
    private readonly names: readonly string[],
    private readonly rows: number,
  ) {}

  /** Each pass looks at its own share of the hashes. */
  get passes(): number {
    return Math.ceil(this.rows / HASHES_PER_PASS);
  }

  /** The rows whose id an earlier row has, each with that row's line. `undefined` if there are more than `limit`. */
  async repeats(pass: number, limit: number): Promise<[row: number, firstLine: number][] | undefined> {
    const { passes } = this;
    const isInPass = (words: Int32Array, at: number): boolean =>
      words[at + 3] !== 0 && ((words[at + 2] as number) >>> 1) % passes === pass;
    // Only repeats can make a pass much larger than its share.
    const hashes = await this.sorted(Math.min(this.rows, HASHES_PER_PASS * 1.01 + limit), isInPass);
    if (!hashes) return undefined;
    const halves = new Int32Array(hashes.buffer, 0, hashes.length * 2);
    const suspects = new Set<number>();
    for (let at = 2; at < halves.length && suspects.size <= limit; at += 2) {
      if (halves[at] === halves[at - 2] && halves[at + 1] === halves[at - 1]) suspects.add(halves[at] as number);
    }
    free(hashes.buffer);
    if (suspects.size > limit) return undefined;

    const [firstLines, repeats] = [new Map<string, number>(), [] as [number, number][]];
    let row = 0;
    for (const name of suspects.size > 0 ? this.names : []) {
      const words = await this.load(name);
      for (let at = 0; at < words.length; at += RECORD_WORDS, row++) {
        if (!suspects.has(words[at] as number) || !isInPass(words, at)) continue;
        const hash = words.subarray(at, at + 3).join();
        const firstLine = firstLines.get(hash);
        if (firstLine === undefined) firstLines.set(hash, (words[at + 3] as number) >>> 0);
        else if (repeats.push([row, firstLine]) > limit) return undefined;
      }
    }
    return repeats;
  }

  /** Returns a test for whether a row has a document's id. It holds eight bytes for each row. */
  async membership(): Promise<(document: Buffer) => boolean> {
    const hashes = (await this.sorted(this.rows, (words, at) => words[at + 3] !== 0)) as BigUint64Array;
    const words = new Int32Array(RECORD_WORDS);
    const sought = new BigUint64Array(words.buffer);
    return (document) => {
      if (!idOf(document)) return false;
      hashId(document, words, 0);
      const hash = sought[0] as bigint;
      let [from, to] = [0, hashes.length];
      while (from < to) {
        const middle = (from + to) >>> 1;
        if ((hashes[middle] as bigint) < hash) from = middle + 1;
        else to = middle;
      }
      return hashes[from] === hash;
    };
  }

  /** The first 64 bits of the chosen hashes, or `undefined` if there are more than `room`. */
  private async sorted(
    room: number,
    isChosen: (words: Int32Array, at: number) => boolean,
  ): Promise<BigUint64Array | undefined> {
    const halves = new Int32Array(2 * Math.ceil(room));
    let end = 0;
    for (const name of this.names) {
      const words = await this.load(name);
      for (let at = 0; at < words.length; at += RECORD_WORDS) {
        if (!isChosen(words, at)) continue;
        if (end === halves.length) return undefined;
        halves[end++] = words[at] as number;
        halves[end++] = words[at + 1] as number;
      }
    }
    return new BigUint64Array(halves.buffer, 0, end / 2).sort();
  }

  private async load(name: string): Promise<Int32Array> {
    const stored = await this.store.getBytes(name);
    const bytes = stored.byteOffset % 4 === 0 ? stored : new Uint8Array(stored);
    return new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
  }
}
