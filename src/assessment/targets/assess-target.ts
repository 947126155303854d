/** What breaks on one kind of target, what size of it to buy, and what that and the copy cost. */
import type { Assessment, JudgedQuery, TargetAssessment, TargetKind } from "../../model/assessment.js";
import type { PlaceOnNewAccount } from "../../model/contracts/assessable.js";
import type { Failure } from "../../model/errors.js";
import type { AssessmentRequest } from "../../model/input/assessment-request.js";
import type { Dataset } from "../../model/plan.js";
import type { Prices } from "../../model/prices.js";
import { counted, number } from "../../model/replies/wording.js";
import { PARTITION_RU } from "../../model/request-units.js";
import type { Job } from "../../model/schema.js";
import { nameOf } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { sum } from "../../model/sum.js";
import type { Workload } from "../../model/workload.js";
import { assess } from "../assess.js";
import { GOAL_SECONDS } from "../estimates.js";
import { indexOutlines } from "../index-outline.js";
import type { Profile } from "../profile.js";
import type { Load } from "../usage.js";
import { flavorOf, type PlacedCollection, placeAll } from "./place.js";
import { proposedJob } from "./proposed-job.js";
import {
  clusterCopy,
  clusterFor,
  clusterUsd,
  inCents,
  limitPassed,
  type Rates,
  storageUsd,
  throughputUsd,
} from "./sizing.js";

export interface SourceCollection {
  dataset: Dataset;
  warnings: Warning[];
  profile: Profile;
  /** The one that the request asks for. */
  shardKey: string | undefined;
}

/** Everything that was read of the source, and what the request adds. */
export interface Evidence {
  request: AssessmentRequest;
  /** The request's source, as a job with default settings. */
  job: Job;
  collections: SourceCollection[];
  cores: number | undefined;
  workload: Workload;
  load: Load;
  prices: Prices;
  place: PlaceOnNewAccount;
}

type Offer = Pick<TargetAssessment, "size" | "ruPerSecond" | "cluster" | "monthlyUsd" | "monthly" | "copy">;

const NAMES: Record<TargetKind, string> = {
  ru: "Cosmos DB provisioned",
  autoscale: "Cosmos DB autoscale",
  serverless: "Cosmos DB serverless",
  documentdb: "Azure DocumentDB",
};
/** Databases and collections together on Cosmos DB, and collections on DocumentDB. */
const MAX_RESOURCES = { cosmos: 500, documentdb: 1000 };
const LANES = 8;

export function assessTarget(kind: TargetKind, evidence: Evidence): TargetAssessment {
  const { job, cores, prices, request } = evidence;
  const { placed, queries } = placeAll(kind, evidence);
  const target = flavorOf(kind);
  const planOf = (collections: PlacedCollection[]): Assessment =>
    assess(job, collections, { target, warnings: [], lanes: LANES, cores, prices });
  const unboosted = planOf(placed);
  const boosted = (unboosted.estimates?.today.seconds ?? 0) > GOAL_SECONDS ? planOf(placed.map(withBoost)) : undefined;
  const plan = boosted?.estimates?.boosted ? boosted : unboosted;
  return {
    target: kind,
    name: NAMES[kind],
    ...(kind === "documentdb" ? clusterOffer(plan, evidence) : accountOffer(kind, plan, placed, prices)),
    // What only the server has counted may belong to another database's application.
    breaks: breaksOf(
      plan,
      placed,
      request.source.database ? queries.filter(({ namespace }) => namespace !== "*") : queries,
    ),
    refusals: [...plan.refusals, ...limitsPassed(kind, placed)],
    warnings: plan.warnings,
    queries,
    collections: placed.map(({ source, target, profile, shardKeyReason, addedIndexes }) => ({
      namespace: nameOf(source),
      shardKey: target.shardKey ?? null,
      shardKeyReason,
      ruPerSecond: target.provision?.throughput?.ruPerSecond ?? null,
      addedIndexes,
      tooLarge: profile.tooLarge,
      withoutShardKey: profile.withoutShardKey,
    })),
    job: proposedJob(request.source, placed, plan === boosted ? PARTITION_RU : undefined),
  };
}

export function operationsOf({ reads, inserts, updates, deletes }: Rates): number {
  return reads + inserts + updates + deletes;
}

/** One partition's worth takes effect at once, and does not raise the least throughput that can be set later. */
function withBoost(one: PlacedCollection): PlacedCollection {
  const { provision } = one.target;
  if (!provision?.throughput || provision.throughput.ruPerSecond >= PARTITION_RU) return one;
  return { ...one, target: { ...one.target, provision: { ...provision, boost: PARTITION_RU } } };
}

function accountOffer(kind: TargetKind, plan: Assessment, placed: readonly PlacedCollection[], prices: Prices): Offer {
  const costs = placed.map(({ demand, target }) =>
    target.provision ? throughputUsd(demand, target.provision, prices) : 0,
  );
  const compute = costs.includes(null) ? null : sum(costs, (usd) => usd ?? 0);
  const storage = storageUsd(
    placed.map(({ demand }) => demand),
    prices,
  );
  const ruPerSecond = sum(placed, ({ target }) => target.provision?.throughput?.ruPerSecond ?? 0);
  const { seconds = 0, usd = 0 } = plan.estimates?.boosted ?? plan.estimates?.today ?? {};
  const isServerless = kind === "serverless";
  return {
    size: isServerless ? "billed by use" : `${kind === "autoscale" ? "up to " : ""}${number(ruPerSecond)} RU/s`,
    ruPerSecond: isServerless ? null : ruPerSecond,
    cluster: null,
    monthlyUsd: compute === null ? null : inCents(compute + storage),
    monthly: {
      computeUsd: compute === null ? null : inCents(compute),
      storageUsd: inCents(storage),
      basis: `Cosmos DB costs $${prices.provisioned100RuHour} an hour for 100 RU/s, $${prices.autoscale100RuHour} under autoscale, or $${prices.serverlessMillionRu} for a million RU serverless, and $${prices.storageGbMonth} a month for a GB.`,
    },
    copy: { seconds, usd },
  };
}

function clusterOffer(plan: Assessment, { collections, cores, load, prices }: Evidence): Offer {
  const rates = collections.flatMap(({ dataset }) => load.ratesOf(nameOf(dataset)) ?? []);
  const cluster = clusterFor(plan.bytes, cores, sum(rates, operationsOf));
  const usd = clusterUsd(cluster, prices);
  const monthlyUsd = usd && inCents(usd.compute + usd.storage);
  const { tier, shards, diskGib } = cluster;
  return {
    size: `${shards > 1 ? `${counted(shards, "shard")} of ` : ""}${tier} with ${number(diskGib)} GiB`,
    ruPerSecond: null,
    cluster,
    monthlyUsd,
    monthly: {
      computeUsd: usd && inCents(usd.compute),
      storageUsd: usd && inCents(usd.storage),
      basis: usd
        ? `DocumentDB is priced as given for ${tier}${prices.documentdbGibMonth === null ? ", with nothing for its disk" : " and its disk"}.`
        : `No price of DocumentDB is confirmed. Look up ${tier} for your region, and give it as documentdbTierMonth.`,
    },
    copy: clusterCopy(cluster, plan, monthlyUsd),
  };
}

function limitsPassed(kind: TargetKind, placed: readonly PlacedCollection[]): Failure[] {
  const created = placed.filter(({ target }) => target.action !== "skip");
  const messages = created.flatMap(
    ({ demand, target }) => (target.provision && limitPassed(demand, target.provision)) ?? [],
  );
  const [resources, most, what] =
    kind === "documentdb"
      ? [created.length, MAX_RESOURCES.documentdb, "collections"]
      : [
          created.length + new Set(created.map(({ target }) => target.database)).size,
          MAX_RESOURCES.cosmos,
          "databases and collections",
        ];
  if (resources > most) {
    messages.push(`There are ${number(resources)} ${what}, and one account takes ${number(most)}. Use several.`);
  }
  return messages.map((message) => ({ code: "target_too_small", message }));
}

function breaksOf(
  plan: Assessment,
  placed: readonly PlacedCollection[],
  queries: JudgedQuery[],
): TargetAssessment["breaks"] {
  const shapes = (holds: (query: JudgedQuery) => boolean): number => queries.filter(holds).length;
  // An index that is built in another form is a loss to the application only if it no longer constrains.
  const weakened = placed.flatMap(({ source, target }) => {
    const built = indexOutlines(target.definition);
    return indexOutlines(source.definition)
      .filter(({ name, unique, expires }) => {
        const twin = built.find((index) => index.name === name);
        const isUnique = twin?.unique && (!target.shardKey || twin.paths.includes(target.shardKey));
        return (unique && !isUnique) || (expires && !twin?.expires);
      })
      .map(({ name }) => `index:${nameOf(source)}.${name}`);
  });
  const lost = plan.warnings.flatMap(({ code, loss }) => (loss && code !== "index_changed" ? [loss] : []));
  return {
    failing: shapes(({ verdict }) => verdict === "fails"),
    failingWithJob: shapes(({ withJob }) => withJob === "fails"),
    fanningOut: shapes(({ withJob }) => withJob === "fans_out"),
    unknown: shapes(({ withJob }) => withJob === "unknown"),
    definitions: new Set([...lost, ...weakened]).size,
    collectionsWithRejects: plan.collections.filter((one) => one.tooLarge.count + one.withoutShardKey.count > 0).length,
  };
}
