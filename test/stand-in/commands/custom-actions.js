// The service's extension commands, which manage shard keys and throughput.

import { badRequest, notFound, notSupported, ServiceError } from "../errors.js";
import { acceptIndexList, planIndexes } from "./indexes.js";

/** Each action, and the kind of metadata command it counts as. */
const ACTIONS = new Map([
  ["CreateDatabase", [createDatabase, "create"]],
  ["UpdateDatabase", [updateDatabase, "change"]],
  ["GetDatabase", [getDatabase, "read"]],
  ["CreateCollection", [createCollection, "create"]],
  ["UpdateCollection", [updateCollection, "change"]],
  ["GetCollection", [getCollection, "read"]],
  ["GetChangeStreamTokens", [getChangeStreamTokens, "read"]],
]);

export async function customAction(request, account) {
  const name = request.body.read("customAction");
  if (!ACTIONS.has(name)) throw notSupported(name);
  const [action, kind] = ACTIONS.get(name);
  const offer = offerOf(request.body);
  account.stats.command(name, request.namespace);
  account.metadata.take(kind === "change" && offer ? "throughput" : kind, request.namespace);
  return { ...(await action(request, account, offer)), ok: 1 };
}

function offerOf(body) {
  const manual = body.read("offerThroughput");
  const autoscale = body.read("autoScaleSettings");
  if (manual !== undefined && autoscale !== undefined) {
    throw new ServiceError(2, "offerThroughput and autoScaleSettings cannot both be given.");
  }
  if (autoscale !== undefined) return { ru: autoscale?.maxThroughput, autoscale: true };
  return manual === undefined ? undefined : { ru: manual, autoscale: false };
}

function changeThroughput(account, throughput, offer, namespace) {
  account.catalog.checkAccountAllows(offer, throughput);
  if (!throughput) throw badRequest(`${namespace} has no throughput of its own, and that cannot be changed.`);
  throughput.request(offer, account.options);
  account.stats.count("throughputUpdates", namespace);
}

async function createDatabase({ db }, account, offer) {
  await account.catalog.createDatabase(db, offer);
}

async function updateDatabase({ db }, account, offer) {
  const database = await account.catalog.database(db);
  if (!database) throw notFound(db);
  if (!offer) throw new ServiceError(2, "UpdateDatabase needs offerThroughput or autoScaleSettings.");
  changeThroughput(account, database.throughput, offer, db);
}

async function getDatabase({ db }, account) {
  const database = await account.catalog.database(db);
  if (!database && account.options.missingDatabaseFails) throw notFound(db);
  return { database: db, ...database?.throughput?.describe() };
}

async function createCollection(request, account, offer) {
  const { body } = request;
  const shardKey = body.read("shardKey");
  if (shardKey !== undefined) checkShardKey(shardKey);
  const indexes = body.get("indexes") && acceptIndexList(request.documents("indexes"), { shardKey }, account.options);
  await account.catalog.create(request.db, request.collectionName, { shardKey, offer, indexes });
}

export function checkShardKey(path) {
  if (typeof path !== "string" || path.split(".").some((name) => name === "" || name.startsWith("$"))) {
    throw new ServiceError(2, "The shard key must be the path of one field.");
  }
}

async function updateCollection(request, account, offer) {
  const collection = await account.catalog.require(request.db, request.collectionName);
  const { throughput, namespace } = collection;
  if (request.body.get("shardKey")) throw new ServiceError(2, "The shard key cannot be changed.");
  const applyIndexes =
    request.body.get("indexes") && (await planIndexes(account, collection, request.documents("indexes")));
  if (offer) changeThroughput(account, throughput.shared ? undefined : throughput, offer, namespace);
  await applyIndexes?.();
}

async function getCollection(request, { catalog, options }) {
  const collection = await catalog.require(request.db, request.collectionName);
  const { db, name, shardKey, throughput, indexes } = collection;
  const tellsThroughput = options.serverless ? options.serverlessReportsThroughput : !throughput.shared;
  return {
    database: db,
    collection: name,
    ...(tellsThroughput && throughput.describe()),
    shardKeyDefinition: shardKey && { [shardKey]: "hashed" },
    maxContentLength: collection.maxDocumentBytes,
    indexes: request.body.read("showIndexes") ? indexes.map((index) => index.spec) : undefined,
  };
}

/** One token for each physical partition. They serve for counting: no stream can be resumed from them. */
async function getChangeStreamTokens(request, { catalog, options }) {
  if (!options.changeStreamTokens) throw notSupported("GetChangeStreamTokens");
  const { throughput } = await catalog.require(request.db, request.collectionName);
  return { resumeAfterTokens: throughput.partitions.map(({ index }) => ({ _data: `partition-${index}` })) };
}
