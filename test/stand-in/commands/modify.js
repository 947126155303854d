// update, delete and findAndModify: batches of statements, run one by one.

import { checkSort } from "../account/index-rules.js";
import { isRateError } from "../account/meter.js";
import { partitionOf, pinnedValue } from "../account/shard-key.js";
import { notModelled, ServiceError } from "../errors.js";
import { encode, TYPE } from "../wire/bson.js";
import { batchOf, batchReply } from "./batch.js";
import { checkIgnorable, checkOperators } from "./features.js";
import { Statement } from "./statement.js";
import { widenRanges } from "./type-order.js";

export async function update(request, account) {
  const { statements, ordered } = batchOf(request, account.options);
  const changes = statements.map((statement) => ({
    source: statement,
    filter: statement.get("q"),
    change: statement.get("u") ?? encode({}),
    arrayFilters: statement.get("arrayFilters"),
    upsert: Boolean(statement.read("upsert")),
    multi: Boolean(statement.read("multi")),
  }));
  const { done, failures } = await runAll(request, account, changes, ordered);
  const upserted = done.flatMap(({ upsertedId }, index) => (upsertedId ? [{ index, _id: upsertedId }] : []));
  const counts = { n: total(done, "n"), nModified: total(done, "modified") };
  return batchReply(account, { ...counts, upserted: upserted.length > 0 ? upserted : undefined }, failures);
}

export async function remove(request, account) {
  const { statements, ordered } = batchOf(request, account.options);
  const deletes = statements.map((source) => ({ source, filter: source.get("q"), multi: !source.read("limit") }));
  const { done, failures } = await runAll(request, account, deletes, ordered);
  return batchReply(account, { n: total(done, "n") }, failures);
}

export async function findAndModify(request, account) {
  const { body } = request;
  if (body.get("fields")?.entries().length > 0) throw notModelled("a projection in findAndModify");
  const spec = {
    source: body,
    filter: body.get("query") ?? encode({}),
    sort: body.get("sort"),
    change: body.read("remove") ? undefined : body.get("update"),
    arrayFilters: body.get("arrayFilters"),
    upsert: Boolean(body.read("upsert")),
  };
  const { done, failures } = await runAll(request, account, [spec], true);
  if (failures.length > 0) throw failures[0].error;
  const { n = 0, before, after, upsertedId } = done[0] ?? {};
  const lastErrorObject = { n, updatedExisting: spec.change && before !== undefined, upserted: upsertedId };
  return { lastErrorObject, value: (body.read("new") ? after : before) ?? null, ok: 1 };
}

const total = (statements, field) => statements.reduce((sum, statement) => sum + statement[field], 0);

async function runAll(request, account, specs, ordered) {
  const { catalog, options, stats } = account;
  const { db, collectionName, meter } = request;
  const creates = specs.some((spec) => spec.upsert);
  const collection = await (creates ? catalog.findOrCreate(db, collectionName) : catalog.find(db, collectionName));
  const done = [];
  const failures = [];
  if (!collection) return { done, failures };

  for (const [index, spec] of specs.entries()) {
    const key = collection.shardKey && pinnedValue(spec.filter, collection.shardKey);
    const partition = partitionOf(collection, key);
    const count = (outcome) => spec.change && stats.documents(collection.namespace, partition, outcome);
    count("received");
    if (ordered && failures.length > 0) {
      if (isRateError(failures[0].error)) count("throttled");
      continue;
    }
    const mayLandLate = options.timedOutWriteLands && !failures.some(({ error }) => error.code === 50);
    const statement = new Statement({ account, collection, meter, partition, mayLandLate });
    done.push(statement);
    try {
      checkStatement(spec, key, collection, options);
      if (!meter.hasTimeFor(options.msPerWrite)) throw meter.tooSlow();
      await statement.run({ ...spec, filter: widenRanges(spec.filter, options) });
    } catch (error) {
      if (!(error instanceof ServiceError)) throw error;
      if (!statement.counted) count(isRateError(error) ? "throttled" : "failed");
      failures.push({ index, error });
    }
  }
  return { done, failures };
}

function checkStatement({ source, filter, sort, change, multi }, key, collection, options) {
  if (filter?.type !== TYPE.object) throw new ServiceError(2, "A write statement needs a filter.");
  checkOperators(filter, options);
  checkIgnorable(source, ["collation"], options);
  if (change?.type === TYPE.array) checkOperators(change, options);
  if (sort?.entries().length > 1) throw new ServiceError(2, "findAndModify sorts on a single field only.");
  if (sort) checkSort(sort, collection);
  const needsKey = options.shardKeyInFilters === "single" ? !multi : options.shardKeyInFilters;
  if (collection.shardKey && needsKey && !key)
    throw new ServiceError(61, "query in command must target a single shard key");
}
