/** Compares a service with its profile, by trying each entry in scratch collections. */
import { toRaw } from "../../../bson/raw.js";
import type { Check, CheckResult } from "../../../model/check.js";
import { ignoredOptionWarnings } from "../../../model/connection-options/warnings.js";
import type { Connection } from "../../../model/connections.js";
import { messageOf, Problem } from "../../../model/errors.js";
import type { CheckRequest } from "../../../model/input/check-request.js";
import { flavorNamed, PROFILES } from "../../../model/profiles/index.js";
import { featuresOf } from "../../../model/profiles/profile.js";
import type { Namespace } from "../../../model/selection.js";
import { isDenied } from "../connection/errors.js";
import { Server } from "../connection/server.js";
import { createOnCosmos } from "../cosmos/create.js";
import { collectionTrials, FURTHER_COLLECTIONS, indexTrials, shardingTrials } from "./definition-trials.js";
import { queryTrials, SCRATCH_DOCUMENTS } from "./query-trials.js";
import { SCRATCH, Scratch } from "./scratch.js";
import { resultOf, type TrialContext } from "./trials.js";

/** Azure's front end gives up on a request after 230 s. */
const TRIALS_MS = 150_000;

export async function checkTarget(
  connection: Connection,
  request: CheckRequest,
  { dryRun, signal }: { dryRun: boolean; signal: AbortSignal },
): Promise<Check> {
  const server = await Server.open(connection, "target");
  const { flavor, requestUnits, wireVersion } = server.can;
  const profile = PROFILES[request.profile ? flavorNamed(request.profile) : flavor];
  const scratch = new Scratch(server, request.database ?? SCRATCH);
  const mayCreate = !requestUnits || request.allOptions === true;
  const check = {
    target: flavor,
    profile: profile.flavor,
    writes: writesOf(scratch, mayCreate),
    notes: ignoredOptionWarnings([connection.name]).map(({ message }) => message),
    results: [],
    leftBehind: [],
  };
  if (dryRun) return check;

  try {
    const context = { scratch, profile, features: featuresOf(profile, wireVersion), mayCreate };
    const results = await runTrials(context, signal);
    return { ...check, results, leftBehind: await scratch.remove() };
  } catch (error) {
    const left = await scratch.remove();
    const fix = isDenied(error) ? ` Or give the check a database in which the user has these roles.` : "";
    const rest = left.length > 0 ? ` Drop ${left.join(", ")}, which may be left on the target.` : "";
    if (!fix && !rest) throw error;
    throw new Problem(error instanceof Problem ? error.code : "server_error", `${messageOf(error)}${fix}${rest}`);
  }
}

async function runTrials(given: Omit<TrialContext, "main">, signal: AbortSignal): Promise<CheckResult[]> {
  const deadline = Date.now() + TRIALS_MS;
  const throwIfStopped = (): void => {
    if (signal.aborted) throw new Problem("interrupted", "The check was stopped before its end.");
  };
  await given.scratch.adoptAbandoned();
  throwIfStopped();
  const context = { ...given, main: await createMain(given.scratch) };
  const results: CheckResult[] = [];
  for (const trial of [indexTrials, queryTrials, collectionTrials, shardingTrials].flatMap((of) => of(context))) {
    throwIfStopped();
    const tooLate = { ...trial, run: () => ({ untried: "The check ran out of time." }) };
    results.push(await resultOf(Date.now() < deadline ? trial : tooLate));
  }
  return results;
}

async function createMain(scratch: Scratch): Promise<Namespace> {
  const main = scratch.reserve();
  if (scratch.server.can.requestUnits) {
    // With no throughput named, it gets the least, shares its database's, or is serverless.
    const definition = { type: "collection" as const, options: toRaw({}).toText(), indexes: [] };
    await createOnCosmos(scratch.server, {
      ...main,
      action: "create",
      definition,
      layout: "indexed",
      inheritsValidator: false,
    });
  } else await scratch.command({ create: main.collection });
  return main;
}

function writesOf({ server, database }: Scratch, mayCreate: boolean): string[] {
  const further = mayCreate ? ", and further ones for each option that is tried" : "";
  const cost = mayCreate
    ? `Up to ${FURTHER_COLLECTIONS + 1} collections are created, two at a time. Each is`
    : "Only that collection is created. It is";
  return [
    `It creates a collection named ${SCRATCH}_… in the database ${database} on ${server.endpoint}, with ${SCRATCH_DOCUMENTS} small documents and a dozen indexes${further}.`,
    `It drops them at the end, and any that a check left there over an hour ago. It changes nothing else.`,
    ...(server.can.requestUnits
      ? [
          `${cost} billed at 400 RU/s for an hour, about $0.03 in each region, unless the account is serverless or the database shares its throughput.`,
        ]
      : []),
  ];
}
