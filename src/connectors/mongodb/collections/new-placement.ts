/** What `Placer` would make of a collection on an empty account of the newest version, without having one. */
import type { PlacementResult } from "../../../model/contracts/sink.js";
import type { Placement } from "../../../model/plan.js";
import { type Flavor, WIRE_VERSIONS } from "../../../model/profiles/profile.js";
import { nameOf } from "../../../model/selection.js";
import { capabilitiesOf } from "../connection/capabilities.js";
import { adaptIndexes, gridFsIndexes } from "../cosmos/indexes.js";
import { checkName } from "../cosmos/provisioning.js";
import { warnOfUniquenessPerShardKey } from "../documentdb/indexes.js";
import { modernize } from "../versions/legacy-indexes.js";
import { withAddedIndexes } from "./added-indexes.js";
import { define } from "./definition.js";
import { Findings } from "./findings.js";
import { definedOptions, supportedOptions, withExplicitCollation } from "./options.js";
import { type DatasetDefinition, leaveOutView, warnOfTtlOnTs } from "./placement.js";
import { translateIndexes, warnOfUncertain } from "./translation.js";

export function placeOnNewAccount(
  dataset: DatasetDefinition,
  flavor: Flavor,
  { shardKey, indexes: added = [] }: { shardKey?: string | undefined; indexes?: readonly string[] },
): PlacementResult {
  const can = capabilitiesOf(flavor, { maxWireVersion: WIRE_VERSIONS[flavor === "cosmos-ru" ? "7.0" : "8.0"] });
  const { database, collection, definition, unsafeTtl } = dataset;
  const findings = new Findings(nameOf(dataset));
  const { warnings, refusals } = findings;
  const placed: Placement = {
    database,
    collection,
    action: "create",
    definition,
    layout: "indexed",
    inheritsValidator: false,
  };
  if (definition.type === "view" && !can.views) {
    leaveOutView(findings);
    return { placement: { ...placed, action: "skip" }, warnings, refusals };
  }

  const allowed = translateIndexes(withAddedIndexes(definition, added, can, findings), can, findings);
  const translated = allowed.map((index) => modernize(index, findings));
  const options = supportedOptions(definedOptions(definition), can, findings);
  if (can.requestUnits) checkName(dataset, findings);
  else {
    warnOfUniquenessPerShardKey(translated, shardKey ? [shardKey] : [], findings);
    warnOfUncertain(options, translated, can, findings);
  }
  warnOfTtlOnTs(translated, can.requestUnits, findings);
  const indexes = can.requestUnits
    ? adaptIndexes([...translated, ...gridFsIndexes(collection, translated)], { shardKey, unsafeTtl }, findings)
    : translated.map((index) => withExplicitCollation(index, options));
  const placement = { ...placed, shardKey, definition: define(definition.type, options, indexes) };
  return { placement, warnings, refusals };
}
