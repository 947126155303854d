/** MongoDB, Cosmos DB and DocumentDB, as a source of documents or rows and as a sink. */
import { connectionNamed } from "../../model/connections.js";
import type { ChangeFeed } from "../../model/contracts/change-capture.js";
import type { Connector, Intent } from "../../model/contracts/connector.js";
import type { Endpoints } from "../../model/contracts/endpoints.js";
import type { Feed } from "../../model/contracts/feed.js";
import type { Job } from "../../model/schema.js";
import { targetOf } from "../../model/selection.js";
import { userCollections, userDatabases } from "./browse.js";
import { MongoChangeCapture } from "./cdc/change-capture.js";
import { hasOplogTokens } from "./cdc/oplog.js";
import { MongoTargetProbe } from "./cdc/target-probe.js";
import { obstacleToBuckets } from "./collections/buckets.js";
import { Catalog } from "./collections/catalog.js";
import { SecondaryReads } from "./connection/secondary.js";
import { Server } from "./connection/server.js";
import { MongoFeed } from "./feed.js";
import { MongoSink } from "./sink.js";
import { MongoSource, type SinkTraits } from "./source.js";
import { survey, unplanned } from "./survey.js";

export const connector: Connector = {
  openFeed,
  openSink,
  openEndpoints,
  openChangeFeed,
  openProbe: (job) => MongoTargetProbe.open(job),
  browser: { databases: userDatabases, collections: userCollections },
};

const NO_SINK: SinkTraits = { supportsBuckets: false, replaces: false, expiresNumbers: false };

async function openEndpoints(job: Job, intent: Intent): Promise<Endpoints> {
  const from = connectionNamed(job.source.connection);
  const [server, target] = await Promise.all([Server.open(from, "source"), openSink(job, intent)]);
  const { onConflict, repairsAdopted } = intent.policy;
  const replaces = onConflict === "upsert" || job.online === true || repairsAdopted;
  const { timeSeries, requestUnits } = target.catalog.server.can;
  const source = sourceOn(server, job, {
    supportsBuckets: timeSeries,
    obstacleToBuckets: (series) => obstacleToBuckets(server, series, target.catalog, targetOf(job, series)),
    replaces,
    expiresNumbers: requestUnits,
  });
  if (job.online) source.changes = new MongoChangeCapture(source, job, target.identity);
  return {
    source,
    target,
    survey: () => survey(job, source, target),
    unplanned: (planned) => unplanned(job, source.catalog, target.catalog, planned),
  };
}

async function openChangeFeed(job: Job): Promise<ChangeFeed> {
  const server = await Server.open(connectionNamed(job.source.connection), "source");
  return new MongoChangeCapture(sourceOn(server, job, NO_SINK), job, "");
}

async function openSink(job: Job, intent: Intent): Promise<MongoSink> {
  const server = await Server.open(connectionNamed(job.target.connection), "target");
  return new MongoSink(new Catalog(server), job, intent);
}

async function openFeed(job: Job): Promise<Feed> {
  const server = await Server.open(connectionNamed(job.source.connection), "source");
  const source = sourceOn(server, job, NO_SINK);
  // The steps pass a feed's rows only to its own `reading`, so they need not know the type of a row.
  return (await MongoFeed.open(source, job)) as Feed;
}

function sourceOn(server: Server, job: Job, sinkTraits: SinkTraits): MongoSource {
  // List collections on the primary, since a lagging secondary may lack some.
  const catalog = new Catalog(job.online || server.readsSecondary ? server.primary : server);
  // An online job needs no SecondaryReads: its reads wait for the change stream's position.
  const secondary = server.readsSecondary && !job.online ? new SecondaryReads(server) : undefined;
  // Without an oplog they cannot wait, and only the primary is sure to have every change that the stream has reported.
  const reader = job.online && !hasOplogTokens(server) ? server.primary : server;
  return new MongoSource(catalog, job, sinkTraits, secondary?.reader ?? reader, secondary);
}
