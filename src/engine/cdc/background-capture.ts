/** Keeps a capturer reading while the sync step applies what was captured before, however long a write takes. */
import { setTimeout as sleep } from "node:timers/promises";
import { RetryableError } from "../../model/errors.js";
import type { Namespace } from "../../model/selection.js";
import { type Capturer, READ_PAUSE_MS } from "./capturer.js";

const RETRY_MS = 1000;

export class BackgroundCapture {
  private readonly stopping = new AbortController();
  private failure: { error: unknown } | undefined;
  private reading: Promise<{ full: boolean }> | undefined;
  private readonly loop: Promise<void>;

  constructor(
    readonly capturer: Capturer,
    private readonly collections: () => readonly Namespace[],
  ) {
    this.loop = this.run().catch((error: unknown) => {
      this.failure = { error };
    });
  }

  throwIfFailed(): void {
    if (this.failure) throw this.failure.error;
  }

  /** Reads a batch, or joins the read that is under way. */
  read(): Promise<{ full: boolean }> {
    this.reading ??= this.capturer.read(this.collections()).finally(() => {
      this.reading = undefined;
    });
    return this.reading;
  }

  /** Saves what has been read. */
  async stop(): Promise<void> {
    this.stopping.abort();
    await this.loop;
    await this.capturer.save().finally(() => this.capturer.close());
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    while (!signal.aborted) {
      const pauseMs = await this.read().then(
        ({ full }) => (full ? 0 : READ_PAUSE_MS),
        (error: unknown) => {
          // The step itself may be waiting for the target, and would not try again until that answers.
          if (!(error instanceof RetryableError)) throw error;
          return RETRY_MS;
        },
      );
      if (this.capturer.isSaveDue) await this.capturer.save();
      await sleep(pauseMs, undefined, { signal }).catch(() => undefined);
    }
  }
}
