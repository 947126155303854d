// Azure DocumentDB, the "vcore" flavour, is close to MongoDB, so most commands go straight through. It has no request
// units, and its limits on documents and indexes are the ones that the mongod enforces anyway.

import { contentBytes } from "../account/document-rules.js";
import { notSupported, ServiceError } from "../errors.js";
import { writeErrorsOf } from "../wire/backend.js";
import { encode } from "../wire/bson.js";
import { batchOf, isWrite } from "./batch.js";
import { checkOperators } from "./features.js";
import { relayed } from "./request.js";
import { rowsReadBy } from "./vcore-rows.js";
import * as schema from "./vcore-schema.js";

const UNKNOWN_COMMANDS = new Set(["customAction", "getLastRequestStatistics"]);
const UNSUPPORTED_COMMANDS = new Set(["splitVector", "mapReduce", "dbHash", "convertToCapped", "replSetGetStatus"]);
const SCHEMA_COMMANDS = new Map(Object.entries({ ...schema, dropDatabase: schema.drop }));
const QUERIES = new Set(["find", "count", "aggregate"]);

export async function runOnVcore(request, account) {
  const { name, body, db } = request;
  const { backend, options, stats } = account;
  if (options.restartingFor.split(" ").includes(name)) {
    stats.count("failedInRestart", request.namespace);
    throw new ServiceError(1, "An unexpected internal error has occurred.");
  }
  if (UNKNOWN_COMMANDS.has(name))
    throw new ServiceError(59, `no such command: '${name}'`, { codeName: "CommandNotFound" });
  if (UNSUPPORTED_COMMANDS.has(name)) throw notSupported(name);
  if (isWrite(request)) return write(request, account);
  if (SCHEMA_COMMANDS.has(name)) return SCHEMA_COMMANDS.get(name)(request, account);
  if (name === "explain")
    return { executionStats: { totalDocsExamined: await rowsReadBy(body.get(name), db, backend) }, ok: 1 };

  for (const field of ["filter", "query", "projection", "pipeline"]) checkOperators(body.get(field), options);
  const reply = await backend.run(db, request.forwarded(), request.sequences);
  if (options.countRows && QUERIES.has(name))
    stats.count("rowsRead", request.namespace, await rowsReadBy(body, db, backend));
  return relayed(reply);
}

async function write(request, { backend, options, stats, engine }) {
  const { name, db, namespace } = request;
  const { statements, ordered } = batchOf(request, options);
  const shardKey = Object.keys(engine.shardKeys.get(namespace) ?? {});
  const refusalOf = (statement) => {
    if (name === "insert") return contentBytes(statement.get("_id")) > options.maxIdBytes && "The _id is too long.";
    const isUntargeted =
      name === "update" && statement.read("upsert") && shardKey.some((path) => !statement.get("q").get(path));
    return isUntargeted && "An {upsert:true} update on a sharded collection must target a single shard";
  };
  const refused = [...statements.keys()].filter((index) => refusalOf(statements[index]));
  const end = ordered ? (refused[0] ?? statements.length) : statements.length;
  const sent = [...statements.keys()].filter((index) => index < end && !refused.includes(index));

  // A write is one transaction, so one that runs out of time leaves nothing behind.
  if (
    options.msPerWrite > 0 &&
    !request.meter.hasTimeFor((await touchedBy(request, statements, backend)) * options.msPerWrite)
  ) {
    request.meter.wasTooSlow = true;
    throw new ServiceError(50, "Request timed out.");
  }

  const field = name === "insert" ? "documents" : `${name}s`;
  const sequences = new Map([[field, sent.map((index) => statements[index])]]);
  const reply = sent.length > 0 ? await backend.run(db, request.forwarded(field), sequences) : encode({ n: 0, ok: 1 });
  const errors = [
    ...writeErrorsOf(reply).map(({ index, code, message }) => ({
      index: sent[index],
      code,
      errmsg: reworded(code, message),
    })),
    ...refused.map((index) => ({ index, code: 2, errmsg: refusalOf(statements[index]) })),
  ].sort((a, b) => a.index - b.index);
  const writeErrors = ordered ? errors.slice(0, 1) : errors;

  if (name !== "delete") stats.documents(namespace, undefined, "received", statements.length);
  stats.documents(namespace, undefined, name === "delete" ? "deleted" : "written", reply.read("n"));
  stats.documents(namespace, undefined, "failed", writeErrors.length);
  return relayed(reply).set("writeErrors", writeErrors.length > 0 ? writeErrors : undefined);
}

async function touchedBy({ name, db, collectionName }, statements, backend) {
  let documents = 0;
  for (const statement of statements) {
    const many = name === "delete" && !statement.read("limit");
    documents += many ? (await backend.run(db, { count: collectionName, query: statement.get("q") })).read("n") : 1;
  }
  return documents;
}

function reworded(code, message) {
  if (code !== 11000) return message;
  return `Duplicate key violation on the requested collection: Index '${/ index: (\S+)/.exec(message)?.[1]}'`;
}
