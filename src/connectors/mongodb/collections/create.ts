/** Creates a collection or a view with the `create` command, and reads back what the target made of it. */
import type { Placement } from "../../../model/plan.js";
import { nameOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { Code, hasCode, isDenied, ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { COPY_MEASUREMENTS } from "../versions/time-series.js";
import type { WriteConcern } from "../writing/write-concern.js";
import { currentEntry, type Options } from "./catalog.js";
import { lossOf, subsetsOf } from "./losses.js";
import { definedOptions, EXPIRY, effectOfMissingOption, lostOptions, QUALIFIERS } from "./options.js";

/** The command took effect, but its write concern was not met. */
const WRITE_CONCERN_ERRORS = [Code.unknownWriteConcern, Code.unsatisfiableWriteConcern];
/** These decide what the collection is and how the job writes to it, so it cannot go on without them. */
const ESSENTIAL = ["viewOn", "pipeline", "timeseries"];
/** Each attempt costs a request, and their number doubles with each option. */
const MAX_ATTEMPTS = 64;

/**
 * Succeeds if the collection exists. If the target refuses it, the fewest options are left out with which it does not,
 * and that refusal is returned. `expireAfterSeconds` is left off until the end of the job.
 */
export async function createCollection(
  server: Server,
  placement: Placement,
  writeConcern: WriteConcern,
  collection = placement.collection,
): Promise<ServerProblem | undefined> {
  const { database } = placement;
  const options = askedOptions(placement);
  // A collection that is created again keeps the target's own options, which the job must not take from it.
  const isOwn = placement.action === "recreate" && placement.definition.type !== "view";
  const optional = [...new Set([...options.keys()].map(leaderOf))].filter(
    (name) => !isOwn && !ESSENTIAL.includes(name),
  );
  let refusal: ServerProblem | undefined;
  for (const left of subsetsOf(optional).slice(0, MAX_ATTEMPTS)) {
    const kept = [...options].filter(([name]) => !left.includes(leaderOf(name)));
    try {
      await server.command(database, { create: collection, ...Object.fromEntries(kept), writeConcern });
      return refusal;
    } catch (error) {
      if (hasCode(error, Code.namespaceExists)) return refusal;
      if (!(error instanceof ServerProblem) || isDenied(error)) throw error;
      if (hasCode(error, ...WRITE_CONCERN_ERRORS)) throw notCreated(placement, error);
      // The server validates options before it checks the name, and the user may have created the collection by hand.
      if (!refusal && (await currentEntry(server, { database, collection }))) return error;
      refusal ??= error;
    }
  }
  throw refusal && notCreated(placement, refusal);
}

/** Warns of each of these options that the collection does not have on the target. */
export function optionsNotKept(
  placement: Placement,
  asked: Options,
  listed: Options,
  refusal?: ServerProblem,
): Warning[] {
  const namespace = nameOf(placement);
  const cause = refusal
    ? `The target said: ${refusal.serverMessage}`
    : "The target accepted it, but does not list it as it was asked for.";
  return lostOptions(asked, listed).map((name) => ({
    code: "option_unsupported",
    namespace,
    message: [`${namespace} arrives without its "${name}" option.`, effectOfMissingOption(name), cause]
      .filter(Boolean)
      .join(" "),
    loss: lossOf(placement, "option", name),
    ...(ESSENTIAL.includes(name) && { shortfall: true }),
  }));
}

export function askedOptions(placement: Placement): Options {
  const options = definedOptions(placement.definition);
  options.delete(EXPIRY);
  return options;
}

/** Whether `createCollection` failed because the target does not take this view. */
export function isRefusedView(placement: Placement, error: unknown): error is ServerProblem {
  const isNewView = placement.definition.type === "view" && placement.action === "create";
  return (
    isNewView &&
    error instanceof ServerProblem &&
    error.code === "not_created" &&
    !hasCode(error, ...WRITE_CONCERN_ERRORS)
  );
}

export function viewNotCreated(placement: Placement, reason: string): Warning {
  const namespace = nameOf(placement);
  const message = `The view ${namespace} is left out. Run its pipeline in the application, or create it in a form that the target takes. The target said: ${reason}`;
  return {
    code: "view_unsupported",
    namespace,
    message,
    shortfall: true,
    loss: lossOf(placement, "option", "viewOn"),
  };
}

function leaderOf(name: string): string {
  return QUALIFIERS.get(name) ?? name;
}

function notCreated(placement: Placement, error: ServerProblem): ServerProblem {
  const names = [...askedOptions(placement).keys()];
  const asked = names.length > 0 ? ` with the options ${names.join(", ")}` : "";
  const fix =
    names.includes("timeseries") && placement.action === "create"
      ? `Leave it out with source.exclude, or ${COPY_MEASUREMENTS}`
      : placement.action === "create"
        ? "Create it there with options that the target takes and resume the job, or leave it out with source.exclude."
        : "Leave it out with source.exclude, and replace it by hand.";
  const message = `${nameOf(placement)} could not be created${asked}. ${error.message}${names.length > 0 ? ` ${fix}` : ""}`;
  return new ServerProblem("not_created", message, error.serverCode, error.serverMessage);
}
