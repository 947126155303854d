/** Sets of 64-bit hashes, which hold millions of ids or documents in eight bytes each. */
import xxhash from "xxhash-wasm";
import { identityOf, NESTED, NUMBERS } from "../../bson/id-identity.js";
import type { Raw } from "../../bson/raw.js";

export const HASH_BYTES = 8;

export interface Hasher {
  ofId(id: Raw): bigint;
  ofDocument(document: Buffer): bigint;
}

let loading: Promise<Hasher> | undefined;

export function hasher(): Promise<Hasher> {
  loading ??= xxhash().then(({ h64, h64Raw }) => ({
    ofId: (id) =>
      NUMBERS.has(id.type) || NESTED.has(id.type) ? h64(identityOf(id)) : h64Raw(id.bytes, SEEDS[id.type]),
    ofDocument: (document) => h64Raw(document),
  }));
  return loading;
}

const SEEDS = Array.from({ length: 256 }, (_, type) => BigInt(type));

export function hashesIn(bytes: Buffer): BigUint64Array {
  // Copied, since the bytes may not be aligned to eight.
  return new BigUint64Array(new Uint8Array(bytes).buffer);
}

export class HashSet {
  /** Each hash as two 32-bit words, low first, so that comparing allocates no `bigint`. */
  private readonly words: Uint32Array;
  private readonly sought = new BigUint64Array(1);
  private readonly soughtWords = new Uint32Array(this.sought.buffer);

  /** Sorts `hashes` in place, and keeps them. */
  constructor(private readonly hashes: BigUint64Array) {
    hashes.sort();
    this.words = new Uint32Array(hashes.buffer, hashes.byteOffset, hashes.length * 2);
  }

  has(hash: bigint): boolean {
    const { words, sought, soughtWords } = this;
    sought[0] = hash;
    for (let from = 0, to = this.hashes.length; from < to; ) {
      const middle = (from + to) >>> 1;
      const order =
        (words[2 * middle + 1] as number) - (soughtWords[1] as number) ||
        (words[2 * middle] as number) - (soughtWords[0] as number);
      if (order === 0) return true;
      if (order < 0) from = middle + 1;
      else to = middle;
    }
    return false;
  }

  /** Every occurrence of a hash after its first. */
  duplicates(): BigUint64Array {
    const { words, hashes } = this;
    let count = 0;
    const isDuplicate = (index: number): boolean =>
      words[2 * index] === words[2 * index - 2] && words[2 * index + 1] === words[2 * index - 1];
    for (let index = 1; index < hashes.length; index++) if (isDuplicate(index)) count++;
    const found = new BigUint64Array(count);
    for (let index = 1; count > 0; index++) if (isDuplicate(index)) found[--count] = hashes[index] as bigint;
    return found;
  }
}
