/** The warnings about an index that the target did not build as asked. */
import { type Namespace, nameOf } from "../../../model/selection.js";
import type { Warning } from "../../../model/status.js";
import { Code, hasCode, ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import type { Options } from "./catalog.js";
import { effectOfMissing, indexName, isText, isUnique } from "./index-spec.js";
import { lossOf, type Placed } from "./losses.js";

/** Cosmos DB's codes for an index that the account, or the collection in its current state, does not support. */
const COSMOS_UNSUPPORTED_CODES = [Code.badValue, Code.unauthorized, Code.cannotCreateIndex];

export function notBuilt(server: Server, placed: Placed, index: Options, error: Error): Warning {
  const [namespace, name] = [nameOf(placed), indexName(index)];
  const loss = lossOf(placed, "index", name);
  const detail = error instanceof ServerProblem ? error.serverMessage : error.message;
  if (hasCode(error, Code.indexOptionsConflict, Code.indexKeyConflict)) {
    const also = isUnique(index) ? " Check that it keeps the same values unique." : "";
    const message = `${namespace} keeps its own index in place of the source's "${name}": ${detail}${also}`;
    return { code: "index_conflict", namespace, message, loss };
  }
  const { requestUnits } = server.can;
  const unsupported =
    hasCode(error, Code.notSupported) || (requestUnits && hasCode(error, ...COSMOS_UNSUPPORTED_CODES));
  const message = `The index "${name}" could not be built on ${namespace}. ${effectOfMissing(index)} The target said: ${detail}`;
  if (!unsupported) return { code: "index_failed", namespace, message, shortfall: true, loss };
  // On Cosmos DB the plan has warned of it. Elsewhere an application would break without notice.
  const breaks = !requestUnits && (isUnique(index) || isText(index));
  return { code: "index_unsupported", namespace, message, loss, ...(breaks && { shortfall: true }) };
}

/** How the warning about an index that was read back begins. */
export function differsPhrase(collection: Namespace, index: Options): string {
  return `The index "${indexName(index)}" of ${nameOf(collection)} differs on the target`;
}

/** Whether `warnings` already says that this index was not built, or not as asked. */
export function isReported(collection: Namespace, index: Options, warnings: readonly Warning[]): boolean {
  const [namespace, name] = [nameOf(collection), indexName(index)];
  const phrases = [
    `The index "${name}" could not be built on ${namespace}.`,
    `in place of the source's "${name}":`,
    differsPhrase(collection, index),
  ];
  return warnings.some((one) => one.namespace === namespace && phrases.some((phrase) => one.message.includes(phrase)));
}
