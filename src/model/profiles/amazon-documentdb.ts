import type { Profile } from "./profile.js";

/** A source. As a target it gets what MongoDB would, less what it refuses. */
export const AMAZON_DOCUMENTDB: Profile = {
  flavor: "amazon-documentdb",
  name: "Amazon DocumentDB",
  sources: ["docs.aws.amazon.com/documentdb"],
  features: {
    requestUnits: false,
    // Its order across types is not documented, so each type is read by a query of its own.
    typeOrder: false,
    indexedTypes: true,
    randomSample: true,
    // It has $bsonSize from 8.0.1, which the handshake does not tell from 8.0.0.
    bsonSize: false,
    pipelineUpdates: false,
    uniqueIds: true,
    backgroundBuilds: false,
    definitionEvents: false,
    transientInternalErrors: false,
    listedTextIndexes: false,
    uniquePerShardKey: false,
    views: true,
    timeSeries: false,
    compressedBuckets: false,
    unsortedBuckets: false,
  },
  collectionOptions: { named: { clusteredIndex: false, capped: "varies", collation: "varies" }, others: true },
  indexOptions: { named: { collation: "varies", hidden: "varies" }, others: true },
  indexTypes: { named: { cosmosSearch: false, hashed: "varies", "2d": "varies" }, others: true },
};
