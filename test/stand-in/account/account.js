// The state of one stand-in account.

import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { resolveOptions } from "../options.js";
import { Backend } from "../wire/backend.js";
import { Catalog } from "./catalog.js";
import { MetadataBudget } from "./metadata-budget.js";
import { Stats } from "./stats.js";

/** Everything that the connections of one stand-in share. */
export class Account {
  #given = {};
  #stopping = new AbortController();
  #counters = new Map();

  constructor(backendUri, options) {
    this.configure(options);
    this.backend = new Backend(backendUri);
    this.stats = new Stats();
    this.catalog = new Catalog(this);
    this.metadata = new MetadataBudget(this);
    this.cursors = new Map();
    // What Azure DocumentDB's engine knows and the mongod does not, by namespace.
    this.engine = { shardKeys: new Map(), listedAs: new Map() };
    this.lastRequest = undefined;
    setMaxListeners(0, this.#stopping.signal);
  }

  configure(changes) {
    const given = { ...this.#given, ...changes };
    this.options = resolveOptions(given);
    this.#given = given;
    for (const build of this.catalog?.collections.flatMap(({ builds }) => [...builds.values()]) ?? []) {
      build.doneAt = Math.min(build.doneAt, build.startedAt + this.options.indexBuildMs);
    }
  }

  /**
   * True on every nth call for a name. "Sometimes" uses a counter and not a random number, so failures are
   * reproducible.
   */
  every(n, name) {
    const count = (this.#counters.get(name) ?? 0) + 1;
    this.#counters.set(name, count);
    return count % n === 0;
  }

  /** Rejects when the stand-in stops, so that no wait keeps the process alive. */
  async sleep(ms) {
    await sleep(ms, undefined, { signal: this.#stopping.signal });
  }

  close() {
    this.#stopping.abort();
    this.backend.close();
  }
}
