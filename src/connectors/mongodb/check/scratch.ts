/** The collections that a check works in. It writes to no others. */
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Fields } from "../../../bson/raw.js";
import { RetryableError } from "../../../model/errors.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { Catalog } from "../collections/catalog.js";
import { Code, hasCode, isDenied, ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";

export const SCRATCH = "cosmoferry_check";
/** A scratch collection's name has the time of its check, so that one left by a killed process can be told. */
const SCRATCH_NAME = new RegExp(`^${SCRATCH}_(\\d{13})_[0-9a-f]{8}_\\d+$`);
const ABANDONED_AFTER_MS = 3_600_000;
const MAX_DROP_ATTEMPTS = 5;

export class Scratch {
  private readonly prefix = `${SCRATCH}_${Date.now()}_${randomBytes(4).toString("hex")}`;
  private readonly held = new Set<string>();
  private count = 0;

  constructor(
    readonly server: Server,
    readonly database: string,
  ) {}

  /** A new name, which is removed in the end whether or not its creation was acknowledged. */
  reserve(): Namespace {
    const collection = `${this.prefix}_${this.count++}`;
    this.held.add(collection);
    return { database: this.database, collection };
  }

  command<Reply = Record<string, unknown>>(command: Fields): Promise<Reply> {
    return this.server.command<Reply>(this.database, command);
  }

  /** Sends a write, and throws its first write error. */
  async write(command: Fields): Promise<void> {
    const { writeErrors: [error] = [] } = await this.command<{ writeErrors?: { code: number; errmsg?: string }[] }>(
      command,
    );
    if (error) throw this.server.error(error.code, error.errmsg ?? "");
  }

  /** Takes over what a check left that was killed long ago. */
  async adoptAbandoned(): Promise<void> {
    for (const name of (await new Catalog(this.server).entries(this.database)).keys()) {
      if (Date.now() - Number(SCRATCH_NAME.exec(name)?.[1]) > ABANDONED_AFTER_MS) this.held.add(name);
    }
  }

  /** MongoDB keeps `system.views` after the last view is dropped. Dropping it could take a user's new view with it. */
  async wouldKeepViewList(): Promise<boolean> {
    if (this.database === SCRATCH || this.server.can.flavor !== "mongodb") return false;
    return !(await this.entries())?.has("system.views");
  }

  async drop({ collection }: Pick<Namespace, "collection">): Promise<void> {
    for (let attempt = 1; this.held.has(collection); attempt++) {
      try {
        await this.command({ drop: collection });
        this.held.delete(collection);
      } catch (error) {
        if (hasCode(error, Code.namespaceNotFound)) this.held.delete(collection);
        else if (!(error instanceof RetryableError) || attempt === MAX_DROP_ATTEMPTS) throw error;
        else await sleep(100 * 2 ** attempt);
      }
    }
  }

  /** Never throws. Returns the namespaces that may still exist. */
  async remove(): Promise<string[]> {
    let denied = false;
    for (const collection of [...this.held]) {
      await this.drop({ collection }).catch((error: unknown) => {
        denied ||= isDenied(error);
      });
    }
    // A user who may not drop a collection has most likely not been allowed to create it either.
    const entries = denied || this.database === SCRATCH ? await this.entries() : undefined;
    // Azure's services keep a database that has no collections, and MongoDB keeps its list of views.
    if (this.database === SCRATCH && entries && [...entries.keys()].every((name) => name === "system.views")) {
      await this.command({ dropDatabase: 1 }).catch(() => undefined);
    }
    const left = [...this.held].filter((collection) => entries?.has(collection) ?? true);
    return left.map((collection) => nameOf({ database: this.database, collection }));
  }

  private entries(): Promise<ReadonlyMap<string, unknown> | undefined> {
    return new Catalog(this.server).entries(this.database).catch(() => undefined);
  }
}

/** Whether the service refused a request for what it asks, and not for who asks or for a fault that passes. */
export function isRefusal(error: unknown): error is ServerProblem {
  return error instanceof ServerProblem && !isDenied(error);
}
