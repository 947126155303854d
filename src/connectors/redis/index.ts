/** Redis as a sink. It has no schema, tuning or metering. */
import { checkCollectionQueries } from "../../model/collection-queries.js";
import { connectionNamed } from "../../model/connections.js";
import type { Connector, Intent } from "../../model/contracts/connector.js";
import type { KeyManifest } from "../../model/contracts/history.js";
import type { Sink } from "../../model/contracts/sink.js";
import { unusedThroughputSettings } from "../../model/request-units.js";
import type { Job } from "../../model/schema.js";
import { sum } from "../../model/sum.js";
import { RedisContents } from "./contents.js";
import { keyOf } from "./entry.js";
import { place } from "./placement.js";
import { Server } from "./server.js";
import { shaperOf } from "./shape.js";
import { writerOf } from "./writer.js";

export const connector: Connector = { openSink };

async function openSink(job: Job, intent: Intent, manifest: KeyManifest): Promise<Sink> {
  const server = await Server.open(connectionNamed(job.target.connection));
  const namespace = { database: `db${server.database}`, collection: job.target.key ?? "" };
  /** Counts every key in the database, so it can show that the job's keys are gone but not that they are present. */
  const size = async (): Promise<number> => sum(await server.onPrimaries((node) => node.dbsize()));
  return {
    kind: "redis",
    identity: server.endpoint,
    listsContents: false,
    namespaceFor: () => namespace,
    checkNamespaces: (sources) => [...checkCollectionQueries(job, sources), ...unusedThroughputSettings(job)],
    rowEncoder: (reading) => shaperOf(job.target, reading),
    place: (dataset) => place(server, job, intent, manifest, dataset, namespace),
    writer: async () => writerOf(server, job.target),
    contents: () => new RedisContents(server, job.target.format === "hash", manifest),
    async remove(_, entries) {
      await server.onKeys("unlink", entries.map(keyOf));
    },
    size,
    stillHolds: async (_, __, documents) => (await size()) >= documents,
  };
}
