import type { Profile } from "./profile.js";

export const COSMOS_RU: Profile = {
  flavor: "cosmos-ru",
  name: "Cosmos DB for MongoDB (request units)",
  sources: [
    "learn.microsoft.com/azure/cosmos-db/mongodb/feature-support-70",
    "learn.microsoft.com/azure/cosmos-db/mongodb/indexing",
  ],
  features: {
    requestUnits: true,
    typeOrder: false,
    indexedTypes: true,
    randomSample: false,
    bsonSize: false,
    pipelineUpdates: false,
    uniqueIds: false,
    backgroundBuilds: true,
    definitionEvents: false,
    transientInternalErrors: true,
    listedTextIndexes: false,
    uniquePerShardKey: false,
    views: false,
    timeSeries: false,
    compressedBuckets: false,
    unsortedBuckets: false,
  },
  collectionOptions: { named: {}, others: false },
  indexOptions: {
    named: {
      collation: false,
      sparse: false,
      hidden: false,
      wildcardProjection: false,
      // Each needs a capability of the account, which no command reports.
      partialFilterExpression: "varies",
      expireAfterSeconds: "varies",
    },
    others: true,
  },
  indexTypes: { named: { "2dsphere": true }, others: false },
};
