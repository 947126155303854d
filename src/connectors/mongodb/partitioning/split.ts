/**
 * Splits a dataset into ranges by the job's partitioning strategy. Any bounds cover every document, so a strategy that
 * the source does not support falls back to the default one with a warning, and never fails a job.
 */
import * as z from "zod";
import type { Raw } from "../../../bson/raw.js";
import { defineState, type StepContext } from "../../../model/contracts/step.js";
import type { Dataset } from "../../../model/plan.js";
import type { Job } from "../../../model/schema.js";
import { nameOf } from "../../../model/selection.js";
import { type Size, sizeOf } from "../collections/catalog.js";
import { ServerProblem, TimedOut } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { isUnsupported } from "../connection/unsupported.js";
import { paginatedBounds, resetPagination } from "./paginate.js";
import { sampledBounds } from "./sample.js";
import { chunkBounds, splitVectorBounds } from "./server-splits.js";

type SplitOptions = Pick<NonNullable<Job["partitioning"]>, "strategy" | "key"> & { onlyById?: boolean };
type Split = { key?: string | undefined; bounds: Raw[] };

const splitState = defineState({
  /** The job's strategy did not work, so the default one is used. */
  gaveWay: z.boolean(),
  /** Sampling timed out, or the server lacks it. */
  sampleTimedOut: z.boolean(),
});

/** Sets `dataset.bounds`. Returns false if it must be called again. */
export async function splitDataset(
  server: Server,
  dataset: Dataset,
  options: SplitOptions,
  wanted: number,
  context: StepContext,
): Promise<boolean> {
  const { strategy } = options;
  if (dataset.layout === "natural" || dataset.layout === "pipeline" || strategy === "single") return true;
  if (wanted < 2 && strategy !== "sharded") return true;
  const size = await sizeOf(server, dataset);
  const ranges = Math.max(1, Math.min(wanted, size.records));

  const state = splitState(context.state);
  let split: Split | string | undefined;
  if (!state.gaveWay) {
    split = await splitBy(server, dataset, options, size, ranges, context).catch((error: unknown) => {
      if (error instanceof ServerProblem && (strategy || options.key)) return error.serverMessage;
      if (error instanceof TimedOut && (strategy || options.key)) return "it exceeds the server's time limit";
      throw error;
    });
  }
  if (options.onlyById && typeof split === "object" && isByKey(split)) {
    split = "two shards may hold one _id, which in this job would go unnoticed";
  }
  if (typeof split === "string") {
    const namespace = nameOf(dataset);
    const message = `${namespace} is split on _id in the default way, since the job's partitioning does not work on it: ${split}. Only the speed differs.`;
    context.warnings.push({ code: "partitioning_replaced", namespace, message });
    state.gaveWay = true;
    resetPagination(context);
  }
  if (state.gaveWay) split = await splitBy(server, dataset, {}, size, ranges, context);
  if (typeof split !== "object") return false;

  dataset.bounds = split.bounds.map((bound) => bound.toText());
  if (isByKey(split)) dataset.key = split.key;
  return true;
}

function isByKey(split: Split): split is Split & { key: string } {
  return split.key !== undefined && split.key !== "_id" && split.bounds.length > 0;
}

function inOneRange(dataset: Dataset, context: StepContext): Raw[] {
  const namespace = nameOf(dataset);
  const message = `${namespace} is read as one range, since the query that splits it exceeds the server's time limit. Only the speed differs.`;
  context.warnings.push({ code: "partitioning_replaced", namespace, message });
  return [];
}

/** Returns a string if the strategy does not work, saying why, and `undefined` if it must be called again. */
async function splitBy(
  server: Server,
  dataset: Dataset,
  { strategy = "sample", key: requestedKey }: SplitOptions,
  size: Size,
  ranges: number,
  context: StepContext,
): Promise<Split | string | undefined> {
  const key = requestedKey === "_id" ? undefined : requestedKey;
  if (dataset.layout !== "indexed" && (key || strategy !== "sample")) return "it has no _id index of its own";
  const keyed = { ...dataset, key };
  if (strategy === "sharded") return chunkBounds(server, dataset);
  if (strategy === "splitVector") return { key, bounds: await splitVectorBounds(server, keyed, size.bytes / ranges) };

  const state = splitState(context.state);
  let bounds: Raw[] | undefined;
  if (strategy === "sample" && server.can.randomSample && server.can.typeOrder && !state.sampleTimedOut) {
    try {
      bounds = await sampledBounds(server, keyed, size, ranges);
    } catch (error) {
      if (!(error instanceof TimedOut || isUnsupported(error))) throw error;
      // Pagination takes longer, but its requests can be made small. It needs an index, which other layouts lack.
      if (dataset.layout !== "indexed") return { bounds: inOneRange(dataset, context) };
      state.sampleTimedOut = true;
      return undefined;
    }
  } else bounds = await paginatedBounds(server, keyed, size.records, ranges, context);
  if (key && ranges > 1 && bounds?.length === 0) return `"${key}" has too few values`;
  return bounds && { key, bounds };
}
