import { connectionNamed } from "../job/connections.js";
import type { Ends, Intent } from "../job/engine.js";
import type { Job } from "../job/schema.js";
import { Catalog } from "./catalog.js";
import { Server } from "./server.js";
import { MongoSource } from "./source.js";
import { survey } from "./survey.js";
import { MongoTarget } from "./target.js";

export async function openMongo(job: Job, intent: Intent): Promise<Ends> {
  const [from, to] = [connectionNamed(job.source.connection), connectionNamed(job.target.connection)];
  const [sourceServer, targetServer] = await Promise.all([Server.open(from, "source"), Server.open(to, "target")]);
  const source = new MongoSource(new Catalog(sourceServer), job);
  const target = new MongoTarget(new Catalog(targetServer), job, intent);
  return { source, target, survey: () => survey(job, source, target) };
}
