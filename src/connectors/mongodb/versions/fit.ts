/** Translates a source's definition for the target's release, and names what that release cannot have. Writes nothing. */
import { field, type Raw, Type, toRaw } from "../../../bson/raw.js";
import type { Definition } from "../../../model/plan.js";
import type { Options } from "../collections/catalog.js";
import { define, VALIDATION_OPTIONS } from "../collections/definition.js";
import type { Findings } from "../collections/findings.js";
import { indexesOf, indexName } from "../collections/indexes.js";
import { definedOptions } from "../collections/options.js";
import { hasCode } from "../connection/errors.js";
import type { Server } from "../connection/server.js";
import { withoutVersion } from "./comparable.js";
import { fitIndexes } from "./index-rules.js";
import { modernize } from "./legacy-indexes.js";
import { fitOptions } from "./option-rules.js";
import { objectionTo } from "./parsing.js";
import { buildOf, isAtLeast, releaseOf } from "./release.js";
import { fitStorageEngine, notesMixedBuckets } from "./storage-engine.js";
import { fitSeries, seriesOf } from "./time-series.js";

const OTHER_COLLATION_VERSION = 161;
/** The most bytes in "database.collection" before 4.4. */
const MAX_OLD_NAMESPACE = 120;

/** `undefined` for a view that the target cannot run. */
export async function fitToVersion(
  server: Server,
  { definition }: { definition: Definition },
  findings: Findings,
): Promise<Definition | undefined> {
  const options = definedOptions(definition);
  const indexes = indexesOf({ definition }).map((index) => modernize(index, findings));
  const isLong = Buffer.byteLength(findings.namespace) > MAX_OLD_NAMESPACE;
  if (server.can.flavor !== "mongodb" || (options.size + indexes.length === 0 && !isLong)) {
    return define(definition.type, options, indexes);
  }

  const release = await releaseOf(server);
  const target = new Target(server, findings);
  if (definition.type === "view" && !(await target.runsView(options))) return undefined;
  if (isLong && !release.allows("4.4")) {
    const message = `The name ${findings.namespace} has more than ${MAX_OLD_NAMESPACE} bytes, which needs MongoDB 4.4. Upgrade the target, or give the copy a shorter name.`;
    findings.refuse("target_too_old", message);
  }
  fitOptions(options, release, findings);
  fitSeries(options, release, findings);
  const fitted = fitIndexes(indexes, seriesOf(options), release, findings);
  await target.fitValidator(options);
  await target.fitCollations([options, ...fitted]);
  await target.checkMixedBuckets(options);
  await target.fitStorage(options, fitted);
  return define(definition.type, options, fitted);
}

/** Fits what depends on the server's build or on its whole query language, by asking it. Changes options in place. */
class Target {
  private readonly name: string;
  private readonly database: string;

  constructor(
    private readonly server: Server,
    private readonly findings: Findings,
  ) {
    this.name = findings.namespace;
    this.database = this.name.slice(0, this.name.indexOf("."));
  }

  async runsView(options: Options): Promise<boolean> {
    const objection = await objectionTo(this.server, this.database, { pipeline: options.get("pipeline") ?? [] });
    if (!objection) return true;
    const message = `The view ${this.name} is left out, because the target cannot run its pipeline. Copy its results with a job that names it and has a pipeline. The target said: ${objection.serverMessage}`;
    this.findings.lose("option", "viewOn", "view_unsupported", message);
    return false;
  }

  async fitValidator(options: Options): Promise<void> {
    const validator = options.get("validator");
    const objection =
      validator && (await objectionTo(this.server, this.database, { pipeline: [{ $match: validator }] }));
    if (!objection) return;
    for (const name of VALIDATION_OPTIONS) options.delete(name);
    const message = `${this.name} arrives without its "validator", which the target cannot parse. Documents are no longer checked as they are written. The target said: ${objection.serverMessage}`;
    this.findings.lose("option", "validator", "option_unsupported", message);
  }

  /** `holders` are the collection's options and its indexes. All of a server's collations have one version. */
  async fitCollations(holders: readonly Options[]): Promise<void> {
    const versionOf = (collation: Raw | undefined): Raw | undefined => collation && field(collation.bytes, "version");
    const collation = holders.map((holder) => holder.get("collation")).find(versionOf);
    if (!collation) return;
    if (!hasCode(await objectionTo(this.server, this.database, { collation }), OTHER_COLLATION_VERSION)) return;
    for (const holder of holders) {
      const own = holder.get("collation");
      if (own) holder.set("collation", withoutVersion(own));
    }
    const message = `${this.name} keeps its collations, but by the rules of the target's version of ICU in place of ${versionOf(collation)?.decode()}. A few characters, mostly those new to Unicode, may compare differently.`;
    this.findings.lose("option", "collation.version", "option_unsupported", message);
  }

  async checkMixedBuckets(options: Options): Promise<void> {
    const isMixed = options.has("timeseries") && notesMixedBuckets(options.get("storageEngine"));
    if (!isMixed || isAtLeast(this.server, "7.0")) return;
    const [major = 0, , patch = 0] = (await buildOf(this.server)).versionArray ?? [];
    if (major >= 6 && patch >= 17) return;
    const message = `The time series ${this.name} may have buckets in which a field has several types. The target cannot be told so before MongoDB 6.0.17, and a query on such a field may miss measurements.`;
    this.findings.lose("option", "timeseriesBucketsMayHaveMixedSchemaData", "option_unsupported", message);
  }

  async fitStorage(options: Options, indexes: readonly Options[]): Promise<void> {
    await this.fitEngine(options, "option", "storageEngine");
    const defaults = options.get("indexOptionDefaults");
    const engine = defaults?.type === Type.object ? field(defaults.bytes, "storageEngine") : undefined;
    if (engine) {
      const holder = new Map([["storageEngine", engine]]);
      await this.fitEngine(holder, "option", "indexOptionDefaults");
      if (holder.size > 0) options.set("indexOptionDefaults", toRaw(holder));
      else options.delete("indexOptionDefaults");
    }
    for (const index of indexes) await this.fitEngine(index, "index", indexName(index));
  }

  private async fitEngine(holder: Options, kind: "index" | "option", name: string): Promise<void> {
    const option = holder.get("storageEngine");
    if (!option) return;
    const { fitted, refused } = await fitStorageEngine(this.server, option);
    if (fitted) holder.set("storageEngine", fitted);
    else holder.delete("storageEngine");
    if (refused.length === 0) return;
    const message = `The ${kind} "${name}" of ${this.name} arrives without the storage engine setting ${refused.join(", ")}, which the target does not support. Its own configuration applies.`;
    this.findings.lose(kind, name, kind === "index" ? "index_changed" : "option_unsupported", message);
  }
}
