/** Builds indexes in slices of time, and names each one that the target would not build. */
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Raw } from "../bson/raw.js";
import type { Chore } from "../job/engine.js";
import type { Placement } from "../job/plan.js";
import { type Namespace, nameOf } from "../job/selection.js";
import type { Warning } from "../job/status.js";
import { listIndexes, type Options, optionsOf } from "./catalog.js";
import { Code, hasCode, ServerProblem } from "./errors.js";
import type { Server } from "./server.js";

/** Unique indexes come before the copy, so that a clash is one reject and not a failed build. TTL indexes come last. */
export type Phase = "before" | "after" | "last";

interface Progress {
  /** Names still to build. Each group is one command, and so one scan of the collection. */
  groups: string[][];
  /** A token for each time that the first group's build was asked for. */
  started: string[];
}

type Outcome = "built" | Error;

/** Answers to builds that this worker started. Any other worker has to ask the server how a build stands. */
const awaited = new Map<string, Promise<Outcome>>();
const KEEP_ANSWER_MS = 60_000;
const POLL_MS = 1000;
const MOST_STARTS = 3;

export function indexName(index: Options): string {
  return String(index.get("name")?.decode());
}

export function indexesOf({ definition }: Pick<Placement, "definition">): Options[] {
  return definition.indexes.map((text) => optionsOf(Raw.fromText(text)));
}

function phaseOf(index: Options): Phase {
  if (index.has("expireAfterSeconds")) return "last";
  return index.get("unique")?.decode() ? "before" : "after";
}

export async function buildIndexes(server: Server, placement: Placement, phase: Phase, chore: Chore): Promise<boolean> {
  const indexes = indexesOf(placement).filter((index) => phaseOf(index) === phase);
  if (indexes.length === 0) return true;
  chore.state.indexes ??= { groups: [indexes.map(indexName)], started: [] } satisfies Progress;
  const progress = chore.state.indexes as Progress;

  for (let names = progress.groups[0]; names; names = progress.groups[0]) {
    const group = indexes.filter((index) => names.includes(indexName(index)));
    const outcome = await build(server, placement, group, progress, chore.deadline);
    if (outcome === "building") return false;
    progress.groups.shift();
    progress.started = [];
    if (outcome === "built") continue;
    // One bad index fails its whole command, so find it by building each alone.
    if (names.length > 1) progress.groups.unshift(...names.map((name) => [name]));
    else chore.warnings.push(notBuilt(placement, names.join(), outcome));
  }
  return true;
}

async function build(
  server: Server,
  namespace: Namespace,
  indexes: Options[],
  progress: Progress,
  deadline: number,
): Promise<Outcome | "building"> {
  let answer = awaited.get(progress.started.at(-1) ?? "");
  if (!answer && progress.started.length > 0) {
    while (await isBuilding(server, namespace)) {
      await sleep(POLL_MS);
      if (Date.now() >= deadline) return "building";
    }
    const present = (await listIndexes(server, namespace)).map(indexName);
    if (progress.started.length >= MOST_STARTS && indexes.some((index) => !present.includes(indexName(index)))) {
      return new Error(`the server gave the build up ${MOST_STARTS} times; its log says why`);
    }
  }
  answer ??= start(server, namespace, indexes, progress);

  const timer = new AbortController();
  const timeUp = sleep(Math.max(POLL_MS, deadline - Date.now()), "building" as const, { signal: timer.signal });
  return Promise.race([answer, timeUp]).finally(() => timer.abort());
}

/** The server goes on building when nobody waits for the answer. Asking again for an index that is there does nothing. */
function start(server: Server, namespace: Namespace, indexes: Options[], progress: Progress): Promise<Outcome> {
  const token = randomUUID();
  progress.started.push(token);
  const answer = server.command(namespace.database, { createIndexes: namespace.collection, indexes }).then(
    (): Outcome => "built",
    (error: unknown) => {
      if (error instanceof ServerProblem && !hasCode(error, Code.unauthorized)) return error;
      throw error;
    },
  );
  awaited.set(token, answer);
  const forget = (): boolean => awaited.delete(token);
  answer.then(() => setTimeout(forget, KEEP_ANSWER_MS).unref(), forget);
  return answer;
}

async function isBuilding(server: Server, { database, collection }: Namespace): Promise<boolean> {
  const command = { currentOp: 1, $ownOps: true, "command.createIndexes": collection, "command.$db": database };
  try {
    return (await server.command<{ inprog: unknown[] }>("admin", command)).inprog.length > 0;
  } catch (error) {
    // Where operations cannot be listed, asking for the index again waits for the same build.
    if (error instanceof ServerProblem) return false;
    throw error;
  }
}

function notBuilt(placement: Placement, name: string, error: Error): Warning {
  const namespace = nameOf(placement);
  const said = error instanceof ServerProblem ? error.serverMessage : error.message;
  if (hasCode(error, Code.indexOptionsConflict, Code.indexKeyConflict)) {
    const message = `${namespace} keeps its own index in place of the source's "${name}": ${said}`;
    return { code: "index_conflict", namespace, message };
  }
  const message = `The index "${name}" could not be built on ${namespace}, so it neither serves queries nor enforces anything there: ${said}`;
  return { code: "index_failed", namespace, message, shortfall: true };
}
