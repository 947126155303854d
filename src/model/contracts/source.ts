/** A source of documents that can be read in ranges, and read again for verification. Rows come from a `Feed`. */

import type { Dataset } from "../plan.js";
import type { Namespace } from "../selection.js";
import type { Warning } from "../status.js";
import type { ChangeCapture } from "./change-capture.js";
import type { Contents } from "./contents.js";
import type { History } from "./history.js";
import type { Rejection } from "./rejection.js";
import type { Scanner } from "./scan.js";
import type { StepContext } from "./step.js";

/** The part of a source that an assessment needs. */
export interface InspectableSource {
  /** Describes and sizes a collection, as one range. */
  inspect(namespace: Namespace): Promise<{ dataset: Dataset; warnings: Warning[] }>;
  /** All of a small dataset's documents, or some of a large one's. */
  sample(dataset: Dataset): Sample;
  /** The processor cores that serve one copy of the data, if the server reports them. */
  cores?(): Promise<number | undefined>;
}

export interface Sample {
  method: "scan" | "sample" | "first";
  pages: AsyncIterable<Buffer[]>;
}

export interface Source extends InspectableSource {
  /** Sets `dataset.bounds`, for about this many ranges. */
  cut(dataset: Dataset, ranges: number, context: StepContext): Promise<boolean>;
  contents(dataset: Dataset): Contents;
  /** Returns `undefined` if the dataset's ranges cannot be split once they are being read. */
  divider?(dataset: Dataset): Divider | undefined;

  /** A rejection's reason with its place in the source, such as a line. Ask before its page is released. */
  locate?(rejection: Rejection): string;

  /** Present if the source must be read once before it can be planned. */
  readonly scanner?: Scanner;
  /** Change data capture. Present in an online job. */
  readonly changes?: ChangeCapture | undefined;
  /** Present if the source can change while the job runs, which a staged snapshot cannot. */
  readonly drift?: DriftDetector;
  /** Present for a staged snapshot. Returns `undefined` if earlier loads recorded nothing usable about the target. */
  history?(): Promise<History | undefined>;
}

/**
 * Returns ascending bounds that split the documents after a position, and before the bound `to`, into at most `parts`
 * parts of at least `minDocuments` each. Every bound lies strictly beyond the position.
 */
export type Divider = (rest: {
  after: string;
  to: string | undefined;
  parts: number;
  minDocuments: number;
}) => Promise<string[]>;

/** Finds out how a source has changed since it was planned. */
export interface DriftDetector {
  /** A clause for a message, if the dataset's name no longer means the planned collection. Never cached. */
  replaced(dataset: Dataset): Promise<string | undefined>;
  /** Compares the dataset with what the source has now. Counts it only if `read` gives the expected count. */
  audit(dataset: Dataset, read: number | undefined): Promise<SourceAudit | { replaced: string }>;
}

export interface SourceAudit {
  /** Absent if it cannot be counted within seconds. */
  documents: number | undefined;
  changedOptions: string[];
  /** The dataset as it would be planned now, if its options or indexes have changed. */
  redefined: Dataset | undefined;
}
