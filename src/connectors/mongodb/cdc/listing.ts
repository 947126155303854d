/** Lists a job's collections, and finds the drops, renames and new collections that a stream does not report. */
import pMap from "p-map";
import type { Job } from "../../../model/schema.js";
import { isInScope, type Namespace, nameOf, SERVER_DATABASES } from "../../../model/selection.js";
import { Catalog, type Entry } from "../collections/catalog.js";
import type { Server } from "../connection/server.js";
import { type ClassifiedEvents, dropOf } from "./events.js";

const CONCURRENCY = { concurrency: 8 };

/** A collection, with its UUID if the server has them. */
export type Listed = Namespace & { uuid?: string | undefined };

/** Everything in the job's databases. Uses a new catalog, because the source's own caches its listings. */
export async function everyEntry(server: Server, { source: { database } }: Job): Promise<Entry[]> {
  const catalog = new Catalog(server);
  const databases = database ? [database] : (await catalog.databases()).filter((name) => !SERVER_DATABASES.has(name));
  const listings = await pMap(databases, (name) => catalog.entries(name), CONCURRENCY);
  return listings.flatMap((entries) => [...entries.values()]);
}

/** The collections whose documents the job follows. */
export async function listFollowed(server: Server, job: Job): Promise<Listed[]> {
  return (await everyEntry(server, job))
    .filter((entry) => entry.type === "collection" && isInScope(job, entry))
    .map(({ database, collection, uuid }) => ({ database, collection, uuid }));
}

export function changesBetween(before: readonly Listed[], after: readonly Listed[]): ClassifiedEvents {
  const added = new Map(after.map((one) => [nameOf(one), one]));
  const schemaChanges: ClassifiedEvents["schemaChanges"] = [];
  for (const { uuid, ...namespace } of before) {
    const present = added.get(nameOf(namespace));
    if (!present) schemaChanges.push(dropOf(namespace, "dropped or renamed"));
    else if (present.uuid !== uuid) schemaChanges.push(dropOf(namespace, "replaced by another of the same name"));
    else added.delete(nameOf(namespace));
  }
  const redefined = [...added.values()].map(({ database, collection }) => ({ database, collection }));
  return { documents: [], redefined, schemaChanges };
}
