// How many rows of its table a query makes Azure DocumentDB's engine read. Only $eq, $in and comparisons on _id reach
// the primary key, whose order runs across types. Every other condition is checked row by row. Other indexes are not
// modelled, and a cursor counts as read to its end.

import { encode, TYPE } from "../wire/bson.js";

const COMPARISONS = ["$gt", "$gte", "$lt", "$lte"];

/** `command` is a find, a count or an aggregate. */
export async function rowsReadBy(command, db, backend) {
  const [[name, collection]] = command.entries();
  const stages = command.get("pipeline")?.items() ?? [];
  if (
    name === "aggregate" &&
    (stages[0]?.get("$collStats") || stages[0]?.get("$changeStream") || collection.type !== TYPE.string)
  )
    return 0;
  const count = async (query) => (await backend.run(db, { count: collection, query })).read("n");
  if (stages[0]?.get("$sample")) return Math.min(stages[0].read("$sample").size, await count({}));

  const terms = termsOf(command.get("filter") ?? command.get("query") ?? stages[0]?.get("$match"));
  const onId = terms.filter(([path]) => path === "_id").flatMap(([, value]) => operatorsOf(value));
  const exact = onId.find(([operator]) => operator === "$eq" || operator === "$in");
  if (exact) return count({ _id: new Map([exact]) });
  const bounds = onId.filter(([operator]) => COMPARISONS.includes(operator));
  const inBounds = await count({
    $expr: { $and: bounds.map(([operator, value]) => ({ [operator]: ["$_id", { $literal: value }] })) },
  });

  // A scan in the key's order stops at its limit, if it finds that many.
  const limit = Number(command.read("limit") ?? 0);
  const inKeyOrder = Object.keys(command.read("sort") ?? {}).every((path) => path === "_id");
  const onlyBounds = terms.every(([path]) => path === "_id") && bounds.length === onId.length;
  if (!limit || !inKeyOrder || !onlyBounds) return inBounds;
  const wanted = limit + Number(command.read("skip") ?? 0);
  return (await count(command.get("filter") ?? command.get("query") ?? {})) >= wanted ? wanted : inBounds;
}

function termsOf(filter) {
  return (filter?.entries() ?? []).flatMap(([path, value]) =>
    path === "$and" ? value.items().flatMap(termsOf) : [[path, value]],
  );
}

function operatorsOf(value) {
  const entries = value.type === TYPE.object ? value.entries() : [];
  return entries[0]?.[0].startsWith("$") ? entries : [["$eq", encode(value)]];
}
