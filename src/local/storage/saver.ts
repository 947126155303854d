import { setImmediate } from "node:timers/promises";

const LAZY_SAVE_MS = 200;

/** Decides when changes are saved: one commit at a time, each taking all that gathered during the one before. */
export class Saver {
  readonly #commit: () => Promise<void>;
  // Changes are numbered as they happen.
  #latest = 0;
  #demanded = 0;
  #saved = 0;
  #running: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  /** `commit` must capture every change so far before its first await. */
  constructor(commit: () => Promise<void>) {
    this.#commit = commit;
  }

  /** Notes a change, which is saved shortly even if nobody waits for it. */
  changed(): void {
    this.#latest++;
    if (this.#closed) return;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      // Nobody is waiting, so a failure is left for the next request to meet.
      this.#saveUpTo(this.#latest).catch(() => {
        this.#demanded = this.#latest;
      });
    }, LAZY_SAVE_MS);
  }

  /** Resolves once every change so far is on disk. */
  saveAll(): Promise<void> {
    this.#demanded = this.#latest;
    return this.saveDemanded();
  }

  /** Resolves once every change that `saveAll` was called for is on disk. */
  saveDemanded(): Promise<void> {
    return this.#saveUpTo(this.#demanded);
  }

  async close(): Promise<void> {
    try {
      await this.saveAll();
    } finally {
      this.#closed = true;
      clearTimeout(this.#timer);
      await this.#running?.catch(() => {});
    }
  }

  async #saveUpTo(change: number): Promise<void> {
    while (this.#saved < change) {
      if (this.#closed) throw new Error("Blob storage has stopped.");
      this.#running ??= this.#run().finally(() => {
        this.#running = undefined;
      });
      await this.#running;
    }
  }

  async #run(): Promise<void> {
    // Azurite applies a request within one turn of the event loop, so a fresh turn never sees half of one.
    await setImmediate();
    const latest = this.#latest;
    await this.#commit();
    this.#saved = latest;
  }
}
