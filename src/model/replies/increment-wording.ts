/** The wording of an incremental load's status. The dashboard imports it, so it must not load zod. */
import type { Status } from "../status.js";

export function describeIncrement({ watermark, incremental }: Pick<Status, "watermark" | "incremental">): string[] {
  if (!incremental) return [];
  const { full, reason, since } = incremental;
  const run = full ? `A full run, because ${reason}.` : `An incremental run, from ${since}.`;
  return [`${run} ${watermark ? `The watermark is ${watermark}.` : "There is no watermark, so the next run is full."}`];
}
