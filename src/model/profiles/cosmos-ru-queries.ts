import {
  COMMON,
  Form,
  type QuerySupport,
  REMOVE_COMMAND,
  REPLACE_JAVASCRIPT,
  REPLACE_MAP_REDUCE,
  words,
} from "./query-support.js";

/** API version 7.0, for provisioned and serverless accounts alike. */
export const COSMOS_RU_QUERIES: QuerySupport = {
  name: "Cosmos DB",
  sources: {
    features: "learn.microsoft.com/azure/cosmos-db/mongodb/feature-support-70",
    sorts: "learn.microsoft.com/azure/cosmos-db/mongodb/indexing",
    limits: "learn.microsoft.com/azure/cosmos-db/mongodb/error-codes-solutions",
  },
  supported: new Set([
    ...COMMON,
    ...words("filemd5 $planCacheStats $pushAll $$CLUSTER_TIME"),
    Form.geoNearWithoutKey,
    // It fails for its $text, which needs no second reason.
    Form.hintedText,
  ]),
  unsupported: [
    { names: ["$where", "eval"], fix: REPLACE_JAVASCRIPT },
    { names: ["mapReduce"], fix: REPLACE_MAP_REDUCE },
    { names: ["$text", "$meta"], fix: "Search with $regex or Azure AI Search." },
    { names: ["$jsonSchema"], fix: "Write the conditions with $type and $exists." },
    { names: ["$bucket", "$bucketAuto"], fix: "Use $group, with $switch for the boundaries." },
    { names: ["$graphLookup"], fix: "Follow the links in the application, or use one $lookup for each level." },
    {
      names: words("$bitsAllSet $bitsAnySet $bitsAllClear $bitsAnyClear"),
      fix: "Store each flag in a field of its own.",
    },
    { names: words("$center $centerSphere $box $polygon"), fix: "Use $geometry with GeoJSON, and a 2dsphere index." },
    { names: [Form.lookupLet], fix: "Join on localField and foreignField, and filter in a later stage." },
    { names: [Form.arrayComparison], fix: "Compare the array's $size or its elements instead." },
    { names: [Form.compoundModifySort], fix: "Sort on one field, or find the document first and then update it." },
    {
      names: [Form.openChangeStream],
      fix: 'Set fullDocument to "updateLookup", $match the operation types insert, update and replace, and $project _id, fullDocument, ns and documentKey. Deletes are not reported.',
    },
    { names: ["renameCollection"], fix: "Write to a collection that has the final name." },
    {
      names: words(`$collStats $currentOp $indexStats $listLocalSessions $listSessions collMod cloneCollectionAsCapped
        convertToCapped copydb dataSize dbHash parallelCollectionScan`),
      fix: REMOVE_COMMAND,
    },
  ],
  sortsNeedIndex: true,
  indexFields: 8,
  writesNeedShardKey: true,
  wideTransactions: false,
  joinsShardedCollections: false,
  views: false,
  transactionSeconds: 5,
  requestSeconds: 60,
};
