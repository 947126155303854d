/** The shard key and throughput that a Cosmos DB collection has or will get. */
import { isDeepStrictEqual } from "node:util";
import { BOOST_FOUND, manualRestoreHint, resourceName } from "../../../model/contracts/throughput.js";
import type { Placement, Provision, Throughput } from "../../../model/plan.js";
import { MIN_RU, throughputOf } from "../../../model/request-units.js";
import type { Job } from "../../../model/schema.js";
import { type Namespace, nameOf, settingsOf } from "../../../model/selection.js";
import type { Catalog } from "../collections/catalog.js";
import type { Findings } from "../collections/findings.js";
import { type Description, describeResource } from "./account.js";
import { planBoost } from "./boost-plan.js";
import { CosmosAccount } from "./markers.js";

const LEGAL_NAME = /^[\p{L}\p{N}_.-]{1,255}$/u;

export function checkName(target: Namespace, findings: Findings): void {
  if (LEGAL_NAME.test(target.collection)) return;
  findings.refuse(
    "illegal_name",
    `Cosmos DB takes only letters, digits, "_", "-" and "." in a collection's name, so not ${nameOf(target)}. Give it another with target.rename or target.collection.`,
  );
}

export class Provisioner {
  /**
   * Cached because the account rate-limits metadata requests, and every collection of a database makes the same ones.
   */
  private readonly descriptions = new Map<string, Promise<Description | undefined>>();
  private account: CosmosAccount | undefined;

  constructor(
    private readonly catalog: Catalog,
    private readonly job: Job,
  ) {}

  async provide(
    source: Namespace,
    target: Namespace,
    findings: Findings,
  ): Promise<Pick<Placement, "shardKey" | "provision">> {
    const asked = settingsOf(this.job, source);
    const throughput = asked.throughput === undefined ? undefined : throughputOf(asked.throughput);
    const existing = (await this.catalog.entry(target)) && (await this.describe(target.database, target.collection));
    const name = nameOf(target);

    if (!existing) checkName(target, findings);
    if (existing && asked.shardKey && asked.shardKey !== existing.shardKey) {
      const has = existing.shardKey ? `has the shard key "${existing.shardKey}"` : "is unsharded";
      findings.refuse(
        "shard_key_differs",
        `${name} ${has} on the target, which cannot be changed to "${asked.shardKey}". Drop it there, or leave shardKey out.`,
      );
    }
    const shardKey = existing ? existing.shardKey : asked.shardKey;
    const provision = await this.provisionOf(target, existing, throughput, findings);
    if (existing && throughput && !isDeepStrictEqual(throughput, provision.throughput)) {
      findings.warn(
        "throughput_kept",
        `${name} is already on the target and keeps its throughput. To raise it for the copy, set boostRuPerSecond.`,
      );
    }
    const subject = { ...target, provision, shardKey, exists: existing !== undefined };
    await this.warnOfEarlierBoost(target, provision, findings);
    const boost = await planBoost(this.catalog.server, subject, this.job, findings);
    return { shardKey, provision: { ...provision, boost } };
  }

  private async warnOfEarlierBoost(
    { database, collection }: Namespace,
    { owner, throughput, asked }: Provision,
    findings: Findings,
  ): Promise<void> {
    this.account ??= new CosmosAccount(this.catalog.server);
    if (asked || !throughput || throughput.ruPerSecond <= MIN_RU || !(await this.account.hasMarkers())) return;
    const resource = { database, collection: owner === "collection" ? collection : undefined };
    const marker = (await this.account.markers(resource)).find(({ to }) => to === throughput.ruPerSecond);
    if (!marker) return;
    const restoring = manualRestoreHint(resource, { ...throughput, ruPerSecond: marker.from });
    findings.warn(
      BOOST_FOUND,
      `Another run boosted ${resourceName(resource)} from ${marker.from} to ${marker.to} RU/s, and has not put that back. If it was killed, the next job that writes the same collections does so when it ends. To do it sooner, ${restoring}`,
    );
  }

  private async provisionOf(
    { database }: Namespace,
    existing: Description | undefined,
    asked: Throughput | undefined,
    findings: Findings,
  ): Promise<Provision> {
    if (existing?.throughput) return { owner: "collection", throughput: existing.throughput, asked: false };
    const shared = (await this.describe(database))?.throughput;
    const [sibling] = (await this.catalog.entries(database)).keys();
    // Only on a serverless account does neither a collection nor its database have throughput.
    const anyCollection =
      existing ?? (sibling === undefined || shared ? undefined : await this.describe(database, sibling));
    if (!shared && anyCollection && !anyCollection.throughput) {
      if (asked && !existing)
        findings.warn("serverless", `The account is serverless, so ${findings.namespace} gets no throughput setting.`);
      return { owner: "serverless", asked: false };
    }
    const { databaseThroughput } = this.job.target;
    const isNew = databaseThroughput !== undefined && sibling === undefined && !shared;
    const newDatabase = isNew ? throughputOf(databaseThroughput) : undefined;
    if (asked && !existing) return { owner: "collection", throughput: asked, asked: true, newDatabase };
    if (shared) return { owner: "database", throughput: shared, asked: false };
    if (newDatabase) return { owner: "database", throughput: newDatabase, asked: true, newDatabase };
    if (databaseThroughput !== undefined) {
      findings.warn(
        "throughput_kept",
        `The database ${database} exists without shared throughput and cannot be given any, so ${findings.namespace} gets ${MIN_RU} RU/s of its own.`,
      );
    }
    return { owner: "collection", throughput: { ruPerSecond: MIN_RU, autoscale: false }, asked: false };
  }

  private describe(database: string, collection?: string): Promise<Description | undefined> {
    const key = `${database}.${collection ?? ""}`;
    const description = this.descriptions.get(key) ?? describeResource(this.catalog.server, { database, collection });
    this.descriptions.set(key, description);
    return description;
  }
}
