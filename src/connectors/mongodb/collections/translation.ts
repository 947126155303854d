/** Translates a source's definition into one that the target's profile allows, and names what is lost. */
import { supportOf } from "../../../model/profiles/profile.js";
import type { Capabilities } from "../connection/capabilities.js";
import { adaptToEngine, withoutEngineOptions } from "../documentdb/indexes.js";
import { keyFields, type Options, optionsOf } from "./catalog.js";
import type { Findings } from "./findings.js";
import { effectOfMissing, indexName, isUnique } from "./index-spec.js";
import { effectOfMissingOption, hasEffect, QUALIFIERS } from "./options.js";

export function translateIndexes(indexes: readonly Options[], can: Capabilities, findings: Findings): Options[] {
  return indexes.flatMap((index) => {
    // Cosmos DB's own adaptation says more about the types that it lacks.
    const lacking = keyFields(index).find(
      ([, kind]) =>
        typeof kind === "string" &&
        (!can.requestUnits || kind === "cosmosSearch") &&
        supportOf(can.profile.indexTypes, kind, can.wireVersion) === false,
    );
    if (lacking) {
      const name = indexName(index);
      const message = `The index "${name}" of ${findings.namespace} is left out: the target has no "${lacking[1]}" indexes. ${effectOfMissing(index)}`;
      findings.lose("index", name, "index_unsupported", message);
      return [];
    }
    return can.flavor === "cosmos-vcore" ? adaptToEngine(index, findings) : [withoutEngineOptions(index)];
  });
}

/** Warns of what the profile cannot promise. The loss is named if it happens, when the result is read back. */
export function warnOfUncertain(
  options: Options,
  indexes: readonly Options[],
  can: Capabilities,
  findings: Findings,
): void {
  const { profile, wireVersion } = can;
  const opening = `${profile.name} may refuse or ignore`;
  for (const [name, value] of options) {
    if (supportOf(profile.collectionOptions, name, wireVersion) !== "varies") continue;
    if (QUALIFIERS.has(name) || !hasEffect(value)) continue;
    const message = `${opening} the "${name}" option of ${findings.namespace}. If so, the job goes on without it: ${effectOfMissingOption(name)}`;
    findings.warn("support_uncertain", message);
  }
  for (const index of indexes) {
    const names = [...index]
      .filter(([name]) => supportOf(profile.indexOptions, name, wireVersion) === "varies")
      .filter(([name, value]) =>
        name === "collation" ? optionsOf(value).get("locale")?.decode() !== "simple" : hasEffect(value),
      )
      .map(([name]) => name);
    if (names.length === 0) continue;
    const also =
      isUnique(index) && names.includes("collation")
        ? ", and values that differ only in case or accents are no longer duplicates"
        : "";
    const message = `${opening} "${names.join('" and "')}" on the index "${indexName(index)}" of ${findings.namespace}. If so, it is built without${also}.`;
    findings.warn("support_uncertain", message);
  }
}
