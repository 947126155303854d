/** Dumps and BSON, JSON, CSV and TSV files as a source, from a folder or a Blob Storage container. */
import { connectionNamed } from "../../model/connections.js";
import type { Assessable, PlacingSink } from "../../model/contracts/assessable.js";
import type { Connector } from "../../model/contracts/connector.js";
import type { Feed } from "../../model/contracts/feed.js";
import type { Job } from "../../model/schema.js";
import { FileFeed } from "./feed.js";
import { FileSource } from "./source.js";
import { LocalRoot } from "./storage/local.js";
import type { Root } from "./storage/root.js";

export const connector: Connector = {
  async openSource(job, target, store) {
    const source = await FileSource.open(await openRoot(job), job, target, store);
    return { source, target, survey: () => source.survey(), unplanned: () => source.unplanned() };
  },
  // The steps pass a feed's rows only to its own `reading`, so they need not know the type of a row.
  openFeed: async (job) => (await FileFeed.open(await openRoot(job), job)) as Feed,
};

/** Files that are assessed before there is a target. */
export async function openAssessableFiles(job: Job, target: PlacingSink): Promise<Assessable> {
  const source = await FileSource.open(await openRoot(job), job, target, undefined);
  return {
    product: "Files",
    source,
    async survey() {
      const { namespaces, warnings, refusals } = await source.survey();
      return { namespaces, warnings: [...refusals, ...warnings] };
    },
  };
}

async function openRoot(job: Job): Promise<Root> {
  const connection = connectionNamed(job.source.connection);
  if (/^file:/i.test(connection.uri)) return LocalRoot.open(connection);
  return new (await import("./storage/blob.js")).BlobRoot(connection);
}
