/** The capability of a source that must be read once before it can be planned, as a file must. */
import type { StepContext } from "./step.js";

export interface Scanner {
  /** What there is to scan, in the same order for every call of a run. */
  readonly parts: readonly string[];
  scan(part: string, context: StepContext): Promise<boolean>;
}

/** Where a scan keeps its results until the run has finished. A name is only ever given the same content again. */
export interface ScanStore {
  get<T>(name: string): Promise<T | undefined>;
  put(name: string, value: object): Promise<void>;
  getBytes(name: string): Promise<Buffer>;
  putBytes(name: string, pieces: readonly Buffer[]): Promise<void>;
}
