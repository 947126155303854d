// How values of different BSON types compare, where that may differ from MongoDB.

import { hasOperators, valueAt } from "../account/shard-key.js";
import { findDocuments } from "../account/storage.js";
import { encode, TYPE } from "../wire/bson.js";

const ranks = (text) => text.split(" ").map((rank) => rank.split("="));

const MONGO_ORDER = ranks(
  "minKey undefined null int=long=double=decimal string=symbol object array binData objectId bool date timestamp regex dbPointer javascript javascriptWithScope maxKey",
);
// The order of JSON types in Cosmos DB's own engine, then the rest. It is a guess; what counts is that it differs.
const OTHER_ORDER = ranks(
  "minKey undefined null bool int=long=double=decimal string=symbol array object date timestamp objectId binData regex dbPointer javascript javascriptWithScope maxKey",
);

const rankOf = (order, type) => order.findIndex((names) => names.some((name) => TYPE[name] === type));

/** Whether a sort would come out differently from MongoDB's, which takes values of several types in its first field. */
export async function sortDiffers({ backend, options }, collection, filter, sort) {
  const [path] = sort.entries()[0] ?? [];
  if (options.mongoTypeOrder || path === undefined) return false;
  const rankAtEnd = async (direction) => {
    const [document] = await findDocuments(backend, collection, { filter, sort: { [path]: direction }, limit: 1 });
    return rankOf(MONGO_ORDER, (document && valueAt(document, path))?.type ?? TYPE.null);
  };
  return (await rankAtEnd(1)) !== (await rankAtEnd(-1));
}

/** Stages that sort in the other order. The document is wrapped, not edited, so that its bytes stay the same. */
export function otherOrderStages(sort) {
  const keys = sort.entries();
  const [path, direction] = keys[0];
  const branches = OTHER_ORDER.map((names, rank) => ({
    case: { $in: [{ $type: { $ifNull: [`$${path}`, null] } }, names] },
    // biome-ignore lint/suspicious/noThenProperty: this is the syntax of $switch
    then: rank,
  }));
  return [
    { $replaceWith: { rank: { $switch: { branches } }, document: "$$ROOT" } },
    { $sort: new Map([["rank", direction], ...keys.map(([name, way]) => [`document.${name}`, way])]) },
    { $replaceWith: "$document" },
  ];
}

/** With `rangesCrossTypes`, rewrites a filter so that its ranges also match the types beyond their operand's. */
export function widenRanges(filter, options) {
  if (!options.rangesCrossTypes || filter === undefined) return filter;
  const order = options.mongoTypeOrder ? MONGO_ORDER : OTHER_ORDER;
  const clauses = filter.entries().flatMap(([path, condition]) => {
    if (["$and", "$or", "$nor"].includes(path)) {
      return [{ [path]: condition.items().map((clause) => widenRanges(clause, options)) }];
    }
    const operators = !path.startsWith("$") && hasOperators(condition) ? condition.entries() : [];
    const ranges = operators.filter(([name]) => /^\$[gl]te?$/.test(name));
    if (ranges.length === 0) return [{ [path]: condition }];
    const others = operators.filter((operator) => !ranges.includes(operator));
    const widened = ranges.map(([name, operand]) => {
      const rank = rankOf(order, operand.type);
      const beyond = (name.startsWith("$g") ? order.slice(rank + 1) : order.slice(0, rank)).flat();
      const range = { [path]: { [name]: operand } };
      return beyond.length > 0 ? { $or: [range, { [path]: { $type: beyond } }] } : range;
    });
    return others.length > 0 ? [...widened, { [path]: new Map(others) }] : widened;
  });
  return clauses.length > 0 ? encode({ $and: clauses }) : filter;
}
