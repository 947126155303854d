import type { Profile } from "./profile.js";

export const MONGODB: Profile = {
  flavor: "mongodb",
  name: "MongoDB",
  sources: ["mongodb.com/docs/manual"],
  features: {
    requestUnits: false,
    typeOrder: true,
    indexedTypes: true,
    randomSample: true,
    bsonSize: { since: "4.4" },
    pipelineUpdates: { since: "4.2" },
    uniqueIds: true,
    backgroundBuilds: false,
    definitionEvents: { since: "6.0" },
    transientInternalErrors: false,
    listedTextIndexes: true,
    uniquePerShardKey: false,
    views: true,
    timeSeries: { since: "5.0" },
    compressedBuckets: { since: "6.0" },
    unsortedBuckets: { since: "8.0" },
  },
  collectionOptions: {
    named: { clusteredIndex: { since: "6.0" }, changeStreamPreAndPostImages: { since: "6.0" } },
    others: true,
  },
  indexOptions: { named: { hidden: { since: "4.4" }, wildcardProjection: { since: "4.2" } }, others: true },
  indexTypes: { named: { cosmosSearch: false }, others: true },
};
