/** Dumps and BSON, JSON, CSV and TSV files as a source, from a folder or a Blob Storage container. */
import { connectionNamed } from "../../model/connections.js";
import type { Assessable, PlacingSink } from "../../model/contracts/assessable.js";
import type { Connector } from "../../model/contracts/connector.js";
import type { Feed } from "../../model/contracts/feed.js";
import { Refusal } from "../../model/errors.js";
import type { Job } from "../../model/schema.js";
import { nameOf } from "../../model/selection.js";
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
      const { namespaces: all, warnings } = await source.survey();
      const leftOut = source.unsupportedSeries();
      const names = leftOut.map(nameOf);
      const namespaces = all.filter((one) => !names.includes(nameOf(one)));
      const why =
        "A dump holds a time series in MongoDB's packed form, which no target here takes. To copy its measurements, restore it to a MongoDB server and copy from there.";
      if (namespaces.length === 0) throw new Refusal("target_mismatch", `There are only time series to assess. ${why}`);
      for (const namespace of names) {
        const message = `${namespace} was not assessed, and the job leaves it out. ${why}`;
        warnings.push({ code: "not_assessed", namespace, message });
      }
      return { namespaces, warnings, leftOut };
    },
  };
}

async function openRoot(job: Job): Promise<Root> {
  const connection = connectionNamed(job.source.connection);
  if (/^file:/i.test(connection.uri)) return LocalRoot.open(connection);
  return new (await import("./storage/blob.js")).BlobRoot(connection);
}
