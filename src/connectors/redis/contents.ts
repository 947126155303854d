/** Reads back the keys that a job's loads have written, as entries. */
import { Command } from "ioredis";
import type { Match } from "../../bson/compare-by-id.js";
import type { Raw } from "../../bson/raw.js";
import type { Page, ReadOptions, TargetContents } from "../../model/contracts/contents.js";
import type { KeyManifest } from "../../model/contracts/history.js";
import { entryOf, keyOf, packFields, valueIn } from "./entry.js";
import type { Server } from "./server.js";

/** A key that holds another type than the job writes. */
const WRONG_TYPE = Symbol("other");

export class RedisContents implements TargetContents {
  constructor(
    private readonly server: Server,
    private readonly holdsHashes: boolean,
    private readonly manifest: KeyManifest,
  ) {}

  /** Yields the manifest's keys that still exist, always as ids without values. */
  async *read(_range: number, options: ReadOptions): AsyncGenerator<Page> {
    for await (const { documents, unfit, positionAfter } of this.manifest.read(options)) {
      const exists = await this.exist(documents.map(keyOf));
      const indexes = [...documents.keys()].filter((index) => exists[index]);
      yield {
        documents: indexes.map((index) => documents[index] as Buffer),
        unfit,
        positionAfter: (count) => positionAfter(indexes[count] ?? documents.length),
      };
    }
  }

  async *lookup(ids: readonly Raw[]): AsyncGenerator<Buffer[]> {
    const keys = ids.map(({ bytes }) => bytes.subarray(4, -1));
    const values = await this.valuesOf(keys);
    yield keys.flatMap((key, index) => {
      const value = values[index];
      return value ? [entryOf(key, value === WRONG_TYPE ? Buffer.alloc(0) : value)] : [];
    });
  }

  async compare(documents: readonly Buffer[]): Promise<Match[]> {
    const values = await this.valuesOf(documents.map(keyOf));
    return documents.map((entry, index) => {
      const value = values[index];
      if (!value) return "missing";
      return value !== WRONG_TYPE && value.equals(valueIn(entry)) ? "same" : "different";
    });
  }

  count(documents: readonly Buffer[]): number {
    return documents.length;
  }

  private async valuesOf(keys: readonly Buffer[]): Promise<(Buffer | typeof WRONG_TYPE | undefined)[]> {
    const values = this.holdsHashes ? await this.hashesAt(keys) : await this.stringsAt(keys);
    const withoutValue = [...keys.keys()].filter((index) => !values[index]);
    const exists = await this.exist(withoutValue.map((index) => keys[index] as Buffer));
    const wrongType = new Set(withoutValue.filter((_, index) => exists[index]));
    return values.map((value, index) => value ?? (wrongType.has(index) ? WRONG_TYPE : undefined));
  }

  private async stringsAt(keys: readonly Buffer[]): Promise<(Buffer | null)[]> {
    return (await this.server.onKeys<(Buffer | null)[]>("mget", keys)).flatMap(({ result }) => result);
  }

  private async hashesAt(keys: readonly Buffer[]): Promise<(Buffer | null)[]> {
    const results = await this.server.pipeline(keys.map((key) => new Command("hgetall", [key])));
    const failed = results.find((result) => result.status === "rejected" && !/WRONGTYPE/.test(String(result.reason)));
    if (failed?.status === "rejected") throw await this.server.classify(failed.reason);
    return results.map((result) => {
      const fields = result.status === "fulfilled" ? Object.entries(result.value as Record<string, Buffer>) : [];
      return fields.length > 0 ? packFields(fields) : null;
    });
  }

  /** EXISTS returns only a count, so a group is checked key by key only if it is partly present. */
  private async exist(keys: readonly Buffer[]): Promise<boolean[]> {
    const oneByOne = async (group: Buffer[]): Promise<boolean[]> =>
      (await this.server.all(group.map((key) => new Command("exists", [key])))).map(Boolean);
    const found: boolean[][] = [];
    for (const { group, result: count } of await this.server.onKeys<number>("exists", keys)) {
      found.push(count === 0 || count === group.length ? group.map(() => count !== 0) : await oneByOne(group));
    }
    return found.flat();
  }
}
