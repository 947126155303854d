import type { Profile } from "./profile.js";

/** Formerly Cosmos DB for MongoDB vCore. The service runs the open-source engine, with its own version and settings. */
export const AZURE_DOCUMENTDB: Profile = {
  flavor: "cosmos-vcore",
  name: "Azure DocumentDB",
  sources: [
    "learn.microsoft.com/azure/documentdb/compatibility-query-language",
    "learn.microsoft.com/azure/documentdb/limitations",
    "github.com/documentdb/documentdb",
  ],
  features: {
    requestUnits: false,
    typeOrder: true,
    indexedTypes: false,
    randomSample: true,
    bsonSize: true,
    pipelineUpdates: true,
    uniqueIds: false,
    backgroundBuilds: false,
    definitionEvents: false,
    transientInternalErrors: true,
    listedTextIndexes: false,
    uniquePerShardKey: true,
    views: true,
    timeSeries: false,
    compressedBuckets: false,
    unsortedBuckets: false,
  },
  collectionOptions: {
    named: {
      viewOn: true,
      pipeline: true,
      collation: "varies",
      validator: "varies",
      validationLevel: "varies",
      validationAction: "varies",
    },
    others: false,
  },
  indexOptions: { named: { collation: "varies", hidden: "varies" }, others: true },
  indexTypes: { named: { geoHaystack: false }, others: true },
};
