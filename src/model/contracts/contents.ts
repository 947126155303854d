/** Reads and compares the documents of one collection, in the source or the target. Documents are always raw BSON. */
import type { Match } from "../../bson/compare-by-id.js";
import type { Raw } from "../../bson/raw.js";
import type { Rejection } from "./rejection.js";

export interface Page {
  documents: Buffer[];
  /** The documents that no target could accept, by their index in `documents`. */
  unfit: ReadonlyMap<number, Rejection>;
  /** The position to resume from once the first `count` documents have been processed. */
  positionAfter(count: number): string;
  /** Frees the documents' memory at once. Nothing may use them afterwards. */
  release?(): void;
}

export interface ReadOptions {
  /** A result of `Page.positionAfter`. */
  after?: string | undefined;
  /** The size to aim for. Called before each page. */
  pageBytes(): number;
  /** The connector may leave out every field but `_id`. */
  idsOnly?: boolean;
}

export interface Contents {
  /** Reads one range in a stable order. */
  read(range: number, options: ReadOptions): AsyncIterable<Page>;
  /**
   * Says for each document whether the collection has its `_id`, and whether the bytes are the same.
   * `consecutive` hints that the documents are consecutive in read order, and affects only the speed.
   */
  compare(documents: readonly Buffer[], how?: { consecutive: boolean }): Promise<Match[]>;
  /** How many of the user's documents these contain: a time-series bucket holds many. */
  count(documents: readonly Buffer[]): number;
}

/** The contents of a target collection, all of which are range 0. */
export interface TargetContents extends Contents {
  /** The documents whose `_id` the server considers equal to one of these, in any order. */
  lookup(ids: readonly Raw[]): AsyncIterable<Buffer[]>;
  /** The count that a full read would give, or `undefined` if the server cannot count within seconds. */
  exactCount?(): Promise<number | undefined>;
  /** Present where a count would read every document again. */
  readonly intervals?: Intervals | undefined;
}

/**
 * Shows without a count that a collection holds nothing but the documents that were compared. An interval's checksum is
 * the hash of its start minus that of its end, so those of adjoining intervals add up to that of their union, in any
 * order. With a gap or an overlap they do not.
 */
export interface Intervals {
  /** If the collection holds these documents, with the same bytes and none between them, their interval's checksum. */
  match(documents: readonly Buffer[]): Promise<number | undefined>;
  /** The checksum of the whole collection, unless it is empty. */
  whole(): Promise<number | undefined>;
}
