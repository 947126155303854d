/** The reverse job of an online job, which applies the new target's changes to the old source after the cutover. */
import { hash } from "node:crypto";
import { millisecondsIn } from "./durations.js";
import type { PlannedCollection } from "./plan.js";
import type { Job, Reversal } from "./schema.js";
import { nameOf, targetOf } from "./selection.js";

const SUFFIX = "-reverse";
const MAX_ID_LENGTH = 64;
/** Roughly how long TCP retransmits unacknowledged data. */
const UNANSWERED_SECONDS = 900;

export function reverseIdOf(id: string): string {
  const room = MAX_ID_LENGTH - SUFFIX.length;
  return (id.length > room ? `${id.slice(0, room - 9)}-${hash("sha256", id).slice(0, 8)}` : id) + SUFFIX;
}

/** `collections` are the forward job's. */
export function reverseJobOf(
  { id, run, attempt, job }: Pick<Reversal, "id" | "run" | "attempt"> & { job: Job },
  collections: readonly PlannedCollection[],
): Job {
  const { source, target, verify, maxRuPerSecond, notify } = job;
  const database = source.database && (target.database ?? source.database);
  const isOneDatabase = collections.every((one) => one.target.database === database);
  const reverse: Job = {
    id: reverseIdOf(id),
    source: {
      connection: target.connection,
      ...(isOneDatabase && { database }),
      ...(source.collection && { collection: target.collection ?? source.collection }),
    },
    target: { connection: source.connection },
    mode: "create",
    verify,
    online: true,
    ...(maxRuPerSecond && { maxRuPerSecond }),
    ...(notify && { notify }),
    reverses: { id, run, attempt, source, target },
  };
  // Where two databases were merged into one, the renames alone do not say which a collection came from.
  const merged = collections.filter((one) => nameOf(targetOf(reverse, one.target)) !== nameOf(one.source));
  reverse.target.rename = Object.fromEntries(merged.map((one) => [nameOf(one.target), nameOf(one.source)]));
  return reverse;
}

/** Why a reverse job cannot start yet, if a write that the target never answered may still land there. */
export function lateWriteObstacle(unansweredWriteAt: number | undefined): string | undefined {
  if (unansweredWriteAt === undefined) return undefined;
  const until = unansweredWriteAt + millisecondsIn("COSMOFERRY_UNANSWERED_SECONDS", UNANSWERED_SECONDS);
  if (Date.now() >= until) return undefined;
  const [from, to] = [unansweredWriteAt, until].map((time) => new Date(time).toISOString());
  return `The target did not answer one of the job's writes at ${from}. That write may still land, and a reverse job would take it for the application's. Ask again after ${to}, or cut over without --reverse.`;
}
