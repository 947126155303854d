/** The size to buy of each kind of target, and what it costs by the month. */
import type { Provision } from "../../model/plan.js";
import { DOCUMENTDB_TIERS, type Prices } from "../../model/prices.js";
import { number } from "../../model/replies/wording.js";
import { insertCharge, MIN_RU, PARTITION_RU, readCharge } from "../../model/request-units.js";
import { sum } from "../../model/sum.js";

export type Billing = "ru" | "autoscale" | "serverless";

/** Operations a second on one collection. */
export interface Rates {
  reads: number;
  /** The documents that the reads return. */
  returned: number;
  inserts: number;
  updates: number;
  deletes: number;
}

export interface Demand {
  namespace: string;
  bytes: number;
  /** The mean. `undefined` if no operations were measured. */
  ruPerSecond: number | undefined;
}

const HOURS_A_MONTH = 730;
const PEAK = { factor: 3, hoursADay: 4 };
const INDEX_OVERHEAD = 1.2;
/** What a query and each document that it returns cost, in reads by _id. */
const IN_READS = { query: 3, returned: 0.1 };
const SERVERLESS = { bytes: 1e12, ru: 5000, maxRu: 20_000 };
const MAX_RU = 1_000_000;

const GIB = 2 ** 30;
const CORES = { M30: 2, M40: 4, M50: 8, M60: 16, M80: 32, M200: 64 };
const GIB_A_CORE = 4;
const DISKS_GIB = [32, 64, 128, 256, 512, 1024, 2048, 4095, 8192, 16_384, 32_767];
/** Microsoft advises growing at 70% of the disk, and sharding from 2 to 4 TiB. */
const DISK = { maxUse: 0.7, shardGib: 4095, maxShards: 10 };
const WORKING_SET = 0.1;
const OPERATIONS_A_CORE = 1000;
const COPY_A_CORE = { documents: 2000, bytes: 5e6 };

export const RU_ASSUMPTIONS = [
  `A month has ${HOURS_A_MONTH} hours. The account has one region, and no free tier or reservation. Each collection has throughput of its own.`,
  `The load is ${PEAK.factor} times its mean for ${PEAK.hoursADay} hours a day, and throughput is sized for that peak. A load that stays above two thirds of its peak is cheaper provisioned than under autoscale.`,
  `Charges follow the published ones for the mean document: an insert or delete costs 5.5 RU at 1 KB and 0.4 for each index, an update twice that, and a query as much as ${IN_READS.query} reads by _id, and ${IN_READS.returned} more for each result. A query that scans costs more.`,
  `Indexes add ${Math.round((INDEX_OVERHEAD - 1) * 100)}% to the stored size.`,
];
export const DOCUMENTDB_ASSUMPTIONS = [
  `A DocumentDB tier has as many cores as the source, one for each ${number(OPERATIONS_A_CORE)} operations a second at the peak, and memory for ${WORKING_SET * 100}% of the data. Its disk is at most ${DISK.maxUse * 100}% full. The burstable tiers below M30 have no high availability, and are left out.`,
  `A copy into DocumentDB writes ${number(COPY_A_CORE.documents)} documents or ${COPY_A_CORE.bytes / 1e6} MB a second for each core. This is a guess, and not a measurement.`,
];

export function requestUnitsOf(rates: Rates, meanBytes: number, indexes: number): number {
  const writes = rates.inserts + rates.deletes + 2 * rates.updates;
  const reads = rates.reads * IN_READS.query + rates.returned * IN_READS.returned;
  return reads * readCharge(meanBytes) + writes * insertCharge(meanBytes, indexes);
}

export function peakOf(mean: number | undefined): number {
  return (mean ?? 0) * PEAK.factor;
}

export function provisionFor(billing: Billing, { bytes, ruPerSecond }: Demand, sharded: boolean): Provision {
  if (billing === "serverless") return { owner: "serverless", asked: false };
  const autoscale = billing === "autoscale";
  const [step, least] = autoscale ? [1000, Math.max(1000, gbOf(bytes) * 10)] : [100, Math.max(MIN_RU, gbOf(bytes))];
  const wanted = Math.ceil(Math.max(least, peakOf(ruPerSecond)) / step) * step;
  const throughput = { ruPerSecond: Math.min(wanted, sharded ? MAX_RU : PARTITION_RU), autoscale };
  return { owner: "collection", throughput, asked: true };
}

/** Why a collection does not fit this kind of account, if it does not. */
export function limitPassed({ namespace, bytes, ruPerSecond }: Demand, provision: Provision): string | undefined {
  if (!provision.throughput && bytes > SERVERLESS.bytes) {
    return `${namespace} has more than the 1 TB that a serverless collection holds. Choose provisioned throughput.`;
  }
  const serverlessRu = SERVERLESS.ru + Math.max(0, Math.floor((gbOf(bytes) - 250) / 50)) * 1000;
  const most = provision.throughput?.ruPerSecond ?? Math.min(serverlessRu, SERVERLESS.maxRu);
  if (peakOf(ruPerSecond) <= most) return undefined;
  const fix = provision.throughput ? "Give it a shard key, or choose DocumentDB" : "Choose provisioned throughput";
  return `${namespace} needs about ${number(peakOf(ruPerSecond))} RU/s at its peak, and can have ${number(most)}. ${fix}.`;
}

/** `null` for a serverless collection whose operations were not measured. */
export function throughputUsd({ ruPerSecond }: Demand, { throughput }: Provision, prices: Prices): number | null {
  if (!throughput) {
    return ruPerSecond === undefined ? null : ((ruPerSecond * HOURS_A_MONTH * 3600) / 1e6) * prices.serverlessMillionRu;
  }
  const max = throughput.ruPerSecond;
  if (!throughput.autoscale) return (max / 100) * prices.provisioned100RuHour * HOURS_A_MONTH;
  const peakShare = PEAK.hoursADay / 24;
  const offPeak = ((ruPerSecond ?? 0) * (1 - PEAK.factor * peakShare)) / (1 - peakShare);
  const billed = (used: number): number => Math.min(max, Math.max(max / 10, used));
  const mean = peakShare * billed(peakOf(ruPerSecond)) + (1 - peakShare) * billed(offPeak);
  return (mean / 100) * prices.autoscale100RuHour * HOURS_A_MONTH;
}

export function storageUsd(demands: readonly Demand[], prices: Prices): number {
  return sum(demands, ({ bytes }) => gbOf(bytes)) * prices.storageGbMonth;
}

function gbOf(bytes: number): number {
  return (bytes * INDEX_OVERHEAD) / 1e9;
}

export interface Cluster {
  tier: keyof typeof CORES;
  shards: number;
  diskGib: number;
}

export function clusterFor(bytes: number, sourceCores: number | undefined, operationsPerSecond: number): Cluster {
  const gib = (bytes * INDEX_OVERHEAD) / GIB;
  const shards = Math.min(DISK.maxShards, Math.max(1, Math.ceil(gib / DISK.maxUse / DISK.shardGib)));
  const diskGib = DISKS_GIB.find((disk) => disk * DISK.maxUse * shards >= gib) ?? Math.max(...DISKS_GIB);
  const needs = [sourceCores ?? 0, peakOf(operationsPerSecond) / OPERATIONS_A_CORE, (gib * WORKING_SET) / GIB_A_CORE];
  const tier = DOCUMENTDB_TIERS.find((name) => CORES[name] * shards >= Math.max(...needs)) ?? "M200";
  return { tier, shards, diskGib };
}

/** `null` unless the prices have the cluster's tier. */
export function clusterUsd(cluster: Cluster, prices: Prices): { compute: number; storage: number } | null {
  const { tier, shards, diskGib } = cluster;
  const compute = prices.documentdbTierMonth[tier];
  if (compute === undefined) return null;
  return { compute: compute * shards, storage: diskGib * shards * (prices.documentdbGibMonth ?? 0) };
}

/** The copy's time, and the cluster's price for the hours that it starts. */
export function clusterCopy(
  { tier, shards }: Cluster,
  size: { documents: number; bytes: number },
  monthlyUsd: number | null,
): { seconds: number; usd: number | null } {
  const coreSeconds = Math.max(size.documents / COPY_A_CORE.documents, size.bytes / COPY_A_CORE.bytes);
  const seconds = Math.ceil(coreSeconds / (CORES[tier] * shards));
  const hours = Math.max(1, Math.ceil(seconds / 3600));
  return { seconds, usd: monthlyUsd === null ? null : inCents((monthlyUsd / HOURS_A_MONTH) * hours) };
}

export function inCents(usd: number): number {
  return Math.round(usd * 100) / 100;
}
