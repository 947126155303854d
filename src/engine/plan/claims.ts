/**
 * Keeps two jobs from writing one collection at once. A stopped job's claim can be taken, which it detects on resume.
 */
import type { Sink } from "../../model/contracts/sink.js";
import { type Failure, Refusal, refuseIfAny } from "../../model/errors.js";
import type { Plan } from "../../model/plan.js";
import { nameOf } from "../../model/selection.js";
import { readHolders, writeHolders } from "../../state/claims.js";
import { findJob, type JobRecord } from "../../state/jobs.js";
import { tryClaimOnMachine } from "../../state/machine-claims.js";

export function namespacesWritten({ collections }: Pick<Plan, "collections">): string[] {
  return collections.filter(({ target }) => target.action !== "skip").map(({ target }) => nameOf(target));
}

/**
 * Claims the namespaces for a job, or refuses if a running job has one. `isActive` checks that a job recorded as
 * running really is. With `refusals`, nothing is claimed and they are thrown, but a competing job is reported first,
 * since it may be their cause. Throws `Conflict` if the call must be retried.
 */
export async function claim(
  id: string,
  { identity }: Pick<Sink, "identity">,
  namespaces: readonly string[],
  isActive: (holder: JobRecord) => Promise<boolean>,
  refusals: readonly Failure[] = [],
): Promise<void> {
  const { holders, etag } = await readHolders(identity);
  await refuseActiveHolders(id, holders, namespaces, isActive);
  refuseIfAny(refusals);
  if (namespaces.every((namespace) => holders.get(namespace) === id)) return;
  for (const namespace of namespaces) holders.set(namespace, id);
  await writeHolders(identity, holders, etag);
}

/** Refuses as `claim` would, but claims nothing. */
export async function refuseIfClaimed(
  id: string,
  { identity }: Sink,
  namespaces: readonly string[],
  isActive: (holder: JobRecord) => Promise<boolean>,
): Promise<void> {
  await refuseActiveHolders(id, (await readHolders(identity)).holders, namespaces, isActive);
}

async function refuseActiveHolders(
  id: string,
  holders: ReadonlyMap<string, string>,
  namespaces: readonly string[],
  isActive: (holder: JobRecord) => Promise<boolean>,
): Promise<void> {
  for (const [other, namespace] of new Map(namespaces.map((namespace) => [holders.get(namespace), namespace]))) {
    const holder = other === undefined || other === id ? undefined : (await findJob(other))?.value;
    if (holder?.state === "running" && (await isActive(holder))) throw inUse(namespace, `the job "${other}"`);
  }
}

export async function claimOnMachine(id: string, { identity }: Sink, namespaces: readonly string[]): Promise<void> {
  const competing = await tryClaimOnMachine(id, identity, namespaces);
  if (competing) throw inUse(competing.namespaces[0], `the job "${competing.job}", in process ${competing.pid}`);
}

/** The collections that another job has claimed since this one last ran. */
export async function claimedByOthers(
  id: string,
  { identity }: Sink,
  namespaces: readonly string[],
): Promise<string[]> {
  const { holders } = await readHolders(identity);
  return namespaces.filter((namespace) => (holders.get(namespace) ?? id) !== id);
}

function inUse(namespace: string | undefined, by: string): Refusal {
  return new Refusal("collection_in_use", `${namespace} is being written by ${by}. Wait for that job, or cancel it.`);
}
