/** Builds indexes across time slices, and reports each one that the target fails to build. */

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { defineState, type StepContext } from "../../../model/contracts/step.js";
import { withTimeout } from "../../../model/durations.js";
import { RetryableError } from "../../../model/errors.js";
import { type Namespace, nameOf } from "../../../model/selection.js";
import { Blocked, waitThresholdMs } from "../../../model/waits.js";
import { MAX_REQUEST_MS } from "../connection/client.js";
import { membersDown, membersDownFix, WRITE_LOCKED } from "../connection/diagnosis.js";
import { Code, hasCode, isDenied, ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import type { WriteConcern } from "../writing/write-concern.js";
import { keyOf, listIndexes, type Options } from "./catalog.js";
import { formsOf } from "./index-forms.js";
import { readBackIndexes } from "./index-read-back.js";
import { indexName, isUnique } from "./index-spec.js";
import { notBuilt } from "./index-warnings.js";
import type { Placed } from "./losses.js";

export { effectOfMissing, indexesOf, indexName, isUnique, type Phase, phaseOf } from "./index-spec.js";

const Progress = z.object({
  /** Names still to build. Each group is one command, and so one scan of the collection. */
  groups: z.array(z.array(z.string())),
  /** A token for each `createIndexes` command sent for the first group. */
  started: z.array(z.string()),
  /** How many forms of the first group's only index the target has refused. */
  refusedForms: z.number().optional(),
  /** The names of the indexes that need no reading back: they have failed, or were read back. */
  settled: z.array(z.string()).optional(),
});
type Progress = z.infer<typeof Progress>;

const buildState = defineState({
  indexes: Progress,
  /** Present during a build: its last stage according to `currentOp`, and when that stage began. */
  building: z.object({ stage: z.string(), since: z.number() }),
  /** NaN, which is stored as null, if the server reports a total but no count. */
  percent: z.number().or(z.nan()).nullable(),
});

interface CurrentOpReply {
  inprog: { msg?: string; progress?: { done: number; total: number } }[];
  fsyncLock?: boolean;
}

type BuildResult = "built" | Error;

/** The results of the builds that this worker started, by token. Other workers have to poll the server. */
const pendingBuilds = new Map<string, Promise<BuildResult>>();
const KEEP_RESULT_MS = 60_000;
const POLL_MS = 1000;
const MAX_STARTS = 3;
/**
 * The codes for a specification that a server does not take, whatever the documents: a bad value, unparsable, invalid
 * options, an invalid index option, not implemented, Amazon's "feature not supported" and an unknown field.
 */
const REFUSALS = [Code.badValue, 9, Code.cannotCreateIndex, 72, Code.notSupported, 197, 238, 303, 40415];

/** The server to change indexes on, and the write concern without which a crash or a failover could undo the change. */
export interface IndexHost {
  server: Server;
  writeConcern: WriteConcern | undefined;
}

/** Builds each index in the fullest form that the target takes, and then reads them back. */
export async function buildIndexes(
  host: IndexHost,
  namespace: Placed,
  indexes: Options[],
  context: StepContext,
): Promise<boolean> {
  if (indexes.length === 0) return true;
  const { server } = host;
  const state = buildState(context.state);
  if (!state.indexes) {
    const wanted = server.can.requestUnits ? await absentAmong(server, namespace, indexes) : indexes;
    state.indexes = { groups: wanted.length > 0 ? [wanted.map(indexName)] : [], started: [] };
  }
  const progress = state.indexes;

  for (let names = progress.groups[0]; names; names = progress.groups[0]) {
    const group = indexes.filter((index) => names.includes(indexName(index)));
    const refused = progress.refusedForms ?? 0;
    const forms = group.map((index) => formsOf(index, server.can).slice(refused));
    const asked = forms.flatMap((remaining) => remaining.slice(0, 1));
    const outcome = await build(host, namespace, asked, progress, context);
    if (outcome === "building") {
      // Without this, a caller that loops at once could run past the host's time-out.
      if (server.waits && Date.now() - server.waits.beganAt > MAX_REQUEST_MS) {
        throw new Blocked(`${server.who} is still building an index on ${nameOf(namespace)}.`);
      }
      return false;
    }
    endWait(server, namespace, context);
    progress.started = [];
    if (names.length === 1 && forms[0]?.[1] && hasCode(outcome, ...REFUSALS)) {
      progress.refusedForms = refused + 1;
      continue;
    }
    progress.groups.shift();
    delete progress.refusedForms;
    if (outcome === "built") continue;
    // One bad index fails its whole command, so find it by building each alone.
    if (names.length > 1) progress.groups.unshift(...names.map((name) => [name]));
    else {
      context.warnings.push(notBuilt(server, namespace, group[0] as Options, outcome));
      progress.settled = [...(progress.settled ?? []), ...names];
    }
  }
  const built = indexes.filter((index) => !progress.settled?.includes(indexName(index)));
  context.warnings.push(...(await readBackIndexes(server, namespace, built)));
  progress.settled = indexes.map(indexName);
  return true;
}

export async function dropIndex(
  { server, writeConcern }: IndexHost,
  { database, collection, name }: Namespace & { name: string },
): Promise<void> {
  try {
    await server.command(database, { dropIndexes: collection, index: name, writeConcern });
  } catch (error) {
    if (!hasCode(error, Code.indexNotFound, Code.namespaceNotFound)) throw error;
  }
}

/** Cosmos DB may refuse `createIndexes` for a unique index that already exists. */
async function absentAmong(server: Server, namespace: Namespace, indexes: Options[]): Promise<Options[]> {
  const signature = (index: Options): string =>
    `${keyOf(index)} ${isUnique(index)} ${index.get("expireAfterSeconds")?.decode()}`;
  const present = (await listIndexes(server, namespace)).map(signature);
  return indexes.filter((index) => !present.includes(signature(index)));
}

/**
 * Waits for the collection's index builds, and records their progress in the step state. Returns false at the deadline.
 */
export async function awaitBuilds(server: Server, namespace: Namespace, context: StepContext): Promise<boolean> {
  for (let wait = POLL_MS / 8; await isBuilding(server, namespace, context); wait = Math.min(2 * wait, POLL_MS)) {
    await sleep(wait);
    if (Date.now() >= context.deadline) return false;
  }
  endWait(server, namespace, context);
  return true;
}

async function build(
  host: IndexHost,
  namespace: Namespace,
  indexes: Options[],
  progress: Progress,
  context: StepContext,
): Promise<BuildResult | "building"> {
  const { server } = host;
  let result = pendingBuilds.get(progress.started.at(-1) ?? "");
  if (!result && progress.started.length > 0) {
    if (!(await awaitBuilds(server, namespace, context))) return "building";
    const present = (await listIndexes(server, namespace)).map(indexName);
    if (progress.started.length >= MAX_STARTS && indexes.some((index) => !present.includes(indexName(index)))) {
      return new Error(`the server gave the build up ${MAX_STARTS} times; its log says why`);
    }
  }
  result ??= start(host, namespace, indexes, progress);
  buildState(context.state).building ??= { stage: "", since: Date.now() };

  const outcome = (await withTimeout(Math.max(POLL_MS, context.deadline - Date.now()), result)) ?? "building";
  if (outcome === "building") await isBuilding(server, namespace, context);
  return outcome;
}

/** Sends `createIndexes`, which is idempotent. The server keeps building even if no client waits for the reply. */
function start(
  { server, writeConcern }: IndexHost,
  namespace: Namespace,
  indexes: Options[],
  progress: Progress,
): Promise<BuildResult> {
  const token = randomUUID();
  progress.started.push(token);
  const result = server
    .command(namespace.database, { createIndexes: namespace.collection, indexes, writeConcern })
    .then(
      (): BuildResult => "built",
      (error: unknown) => {
        if (error instanceof ServerProblem && !isDenied(error)) return error;
        // Throttling, an election or a lost connection does not count towards `MAX_STARTS`. Azure DocumentDB gives
        // code 1 for a restart, but also for a build that can never work.
        const counts =
          hasCode(error, Code.indexBuildAborted) || (hasCode(error, Code.internal) && !server.can.requestUnits);
        if (error instanceof RetryableError && !counts) progress.started.pop();
        throw error;
      },
    );
  pendingBuilds.set(token, result);
  const evict = (): boolean => pendingBuilds.delete(token);
  result.then(() => setTimeout(evict, KEEP_RESULT_MS).unref(), evict);
  return result;
}

async function isBuilding(server: Server, namespace: Namespace, context: StepContext): Promise<boolean> {
  const operations = await listBuilds(server, namespace);
  const progress = operations.inprog.find((operation) => operation.progress?.total)?.progress;
  buildState(context.state).percent = progress && Math.floor((100 * progress.done) / progress.total);
  await reportIfStalled(server, namespace, operations, context);
  return operations.inprog.length > 0;
}

async function listBuilds(server: Server, { database, collection }: Namespace): Promise<CurrentOpReply> {
  const $ownOps = server.can.backgroundBuilds ? undefined : true;
  const command = { currentOp: 1, $ownOps, "command.createIndexes": collection, "command.$db": database };
  try {
    return await server.command<CurrentOpReply>("admin", command);
  } catch (error) {
    // If currentOp is unavailable, sending createIndexes again waits for the same build.
    if (error instanceof ServerProblem) return { inprog: [] };
    throw error;
  }
}

/** Shows the build as a wait in the job's status, but only while the server reports no progress. */
async function reportIfStalled(
  server: Server,
  namespace: Namespace,
  operations: CurrentOpReply,
  context: StepContext,
): Promise<void> {
  const stage = [...new Set(operations.inprog.map(({ msg, progress }) => `${msg} ${progress?.done}`))].sort().join();
  const state = buildState(context.state);
  const since = state.building?.stage === stage ? state.building.since : Date.now();
  state.building = { stage, since };
  const name = nameOf(namespace);
  if (Date.now() - since < waitThresholdMs() / 2) return server.waits?.report(name, undefined);
  const { cause, explained } = await whyStalled(server, operations);
  server.waits?.report(name, {
    for: `${server.who} has not finished building an index on ${name}. ${cause}`,
    since,
    explained,
  });
}

async function whyStalled(
  server: Server,
  { fsyncLock }: CurrentOpReply,
): Promise<{ cause: string; explained: boolean }> {
  if (fsyncLock) return { cause: `It ${WRITE_LOCKED}`, explained: true };
  const silent = "It reports no progress.";
  const isReplicated = server.can.router || (server.can.flavor === "mongodb" && server.hello.setName !== undefined);
  if (!isReplicated) return { cause: silent, explained: false };
  const down = await membersDown((command) => server.attempt("admin", command));
  const quorum = `The build ends only when every voting member has it (its commit quorum). ${membersDownFix(down)}`;
  return down.length > 0 ? { cause: quorum, explained: true } : { cause: `${silent} ${quorum}`, explained: false };
}

function endWait(server: Server, namespace: Namespace, context: StepContext): void {
  delete buildState(context.state).building;
  server.waits?.report(nameOf(namespace), undefined);
}
