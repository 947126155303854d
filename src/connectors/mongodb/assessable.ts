/** A MongoDB server as a source that is assessed before there is a target. Nothing here writes. */
import pMap from "p-map";
import { type Connection, connectionNamed } from "../../model/connections.js";
import type { Assessable, PlacingSink } from "../../model/contracts/assessable.js";
import type { WorkloadSource } from "../../model/contracts/workload.js";
import { Refusal } from "../../model/errors.js";
import { refuseAbove } from "../../model/limits.js";
import type { Job } from "../../model/schema.js";
import { SERVER_DATABASES, select } from "../../model/selection.js";
import type { Warning } from "../../model/status.js";
import { Catalog, type Entry } from "./collections/catalog.js";
import { describeDumped } from "./collections/dumped.js";
import { placeOnNewAccount } from "./collections/new-placement.js";
import { isDenied, ServerProblem } from "./connection/errors.js";
import { Server } from "./connection/server.js";
import { MongoSource } from "./source.js";
import { findSourceCollections } from "./survey.js";
import { MongoWorkload } from "./workload/source.js";

/** No target that is assessed has time series, and Cosmos DB's TTL indexes expire numbers. */
const TARGET_TRAITS = { supportsBuckets: false, replaces: false, expiresNumbers: true };

/** Stands for the target while files are assessed. Each kind of account adds its own findings later. */
export const NEW_ACCOUNT: PlacingSink = {
  kind: "cosmos-ru",
  describe: (dumped) => describeDumped(dumped, TARGET_TRAITS.supportsBuckets),
  checkNamespaces: () => [],
  place: async (dataset) => ({ ...placeOnNewAccount(dataset, "cosmos-ru", {}), refusals: [] }),
};

export async function openAssessable(job: Job): Promise<Assessable> {
  const server = await Server.open(connectionNamed(job.source.connection), "source");
  const catalog = new Catalog(server);
  return {
    product: server.can.profile.name,
    source: new MongoSource(catalog, job, TARGET_TRAITS),
    async survey() {
      const denials: Warning[] = [];
      const found = await readableCollections(job, catalog, denials);
      const { selected, warnings } = select(
        job,
        found.filter(({ collection }) => !collection.startsWith("system.")),
      );
      refuseAbove("collections", selected.length);
      await server.command("admin", { hostInfo: 1 }).catch((error: unknown) => {
        if (!(error instanceof ServerProblem)) throw error;
        const message =
          "The source's cores, which size a DocumentDB tier, were not read. Give its user the role clusterMonitor.";
        if (isDenied(error)) denials.push({ code: "not_assessed", message });
      });
      const namespaces = selected.map(({ database, collection }) => ({ database, collection }));
      return { namespaces, warnings: [...denials, ...warnings] };
    },
  };
}

export async function openWorkload(connection: Connection): Promise<WorkloadSource> {
  return new MongoWorkload(await Server.open(connection, "source"));
}

async function readableCollections(job: Job, catalog: Catalog, denials: Warning[]): Promise<Entry[]> {
  try {
    return await findSourceCollections(job, catalog);
  } catch (error) {
    if (!isDenied(error)) throw error;
  }
  const refusal = new Refusal(
    "unauthorized",
    `${catalog.server.who} does not let its user list the collections. Give it the role read on the database, or readAnyDatabase.`,
  );
  if (job.source.database) throw refusal;
  const databases = await catalog
    .databases()
    .catch((error: unknown) => Promise.reject(isDenied(error) ? refusal : error));
  const list = async (database: string): Promise<Entry[]> => {
    try {
      return [...(await catalog.entries(database)).values()];
    } catch (error) {
      if (!isDenied(error)) throw error;
      const message = `The database ${database} was not assessed. Give the source's user the role read on it.`;
      denials.push({ code: "not_assessed", message });
      return [];
    }
  };
  const entries = await pMap(
    databases.filter((name) => !SERVER_DATABASES.has(name)),
    list,
    { concurrency: 8 },
  );
  if (entries.flat().length === 0) throw refusal;
  return entries.flat();
}
