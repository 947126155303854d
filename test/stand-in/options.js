// Every option of the stand-in, with its default. Each can be given at the start or changed with configure().
//
// Where the service's behaviour is unconfirmed, the option is a switch whose default is the outcome that is harder on
// a migration tool. LENIENT, below, is the other side of those switches.

export const DEFAULTS = Object.freeze({
  // The account
  flavor: "ru", // "ru" or "vcore", which is Azure DocumentDB. That has no request units, and few of the options below apply to it
  apiVersion: "4.2", // "3.2" to "7.0": the wire version and which operators exist. vCore starts at "6.0"
  serverless: false, // no throughput can be set; each collection gets serverlessRu
  continuousBackup: false, // unique indexes only inside CreateCollection
  latencyMs: 0, // added to every reply
  idleSocketMs: 240_000, // a connection that is silent for this long is closed
  cursorIdleMs: 600_000, // a cursor left for this long is gone (43)

  // Account capabilities
  serverSideRetry: false, // DisableRateLimitingResponses: 16500 becomes latency, then 50
  largeDocuments: false, // EnableMongo16MBDocumentSupport, for collections created while it is on
  nestedIndexes: false, // EnableUniqueCompoundNestedDocs: unique and compound indexes on nested paths
  partialUniqueIndexes: false, // EnablePartialUniqueIndex
  uniqueReIndex: false, // EnableUniqueIndexReIndex: unique indexes can be dropped, and built over documents
  ttlOnCustomPath: false, // EnableTtlOnCustomPath: a TTL index on one field other than _ts

  // Throughput
  throttling: true, // false still counts request units but never runs out, for tests of other things
  defaultThroughput: 400, // RU/s of a collection created without any
  serverlessRu: 5000, // RU/s that a serverless collection really gets
  accountThroughputLimit: Infinity, // cap on the sum of all provisioned RU/s (2, substatus 1028)
  splitMs: 4 * 3_600_000, // how long a raise beyond partitions x 10,000 stays pending
  serverSideRetryTimeoutMs: 60_000, // how long server-side retry waits before it answers 50

  // Metadata, which server-side retry does not cover
  metadataRuPerSecond: 240, // the account's own budget for metadata commands
  metadataWindowMs: 300_000, // the window of the next three
  metadataCreates: 500, // databases and collections created
  metadataReads: 500, // GetDatabase, GetCollection, listDatabases and listCollections
  throughputUpdates: 25, // changes of throughput

  // Limits
  maxWriteBatchSize: 1000, // stated and enforced. vCore starts at 25,000
  maxMessageSizeBytes: 4_194_304, // stated and enforced; 48,000,000 with largeDocuments and on vCore
  maxPageBytes: 4_194_304, // a cursor's page ends here, whatever batchSize asks for
  maxIdBytes: 1023, // longest _id. vCore starts at 2,048
  maxShardKeyBytes: 2048, // longest shard-key value; 101 on accounts without large keys
  maxResources: 500, // databases plus collections
  timeLimitMs: 60_000, // a request whose work takes longer than this, or than its maxTimeMS, ends with 50. vCore starts at 120,000

  // How long work takes. It counts towards the time limit but is not waited for, so a test is the same on any machine
  msPerWrite: 0, // for each document that is inserted, updated or deleted
  msPerRead: 0, // for each document in a page. Not on vCore
  msPerScannedDocument: 0, // for each document that a count, a skip or a grouping passes over. Not on vCore

  // Unconfirmed: throttling
  timeOutTellsCause: true, // 50 ends in "Retries due to rate limiting: True." or "False."; false: its first sentence only
  retryAfterMs: "sometimes", // 16500 carries RetryAfterMs: true, false, or "sometimes" (3 replies in 4)
  requestStatistics: true, // getLastRequestStatistics: true (per connection), "shared" (anyone's last) or false (115)
  wholeCommandThrottling: "sometimes", // ok: 0 after a partial write: true, false, or "sometimes" (1 reply in 10)
  cursorSurvivesThrottling: false, // false: after a throttled getMore the cursor is gone (43)
  timedOutWriteLands: true, // the first write that a command reports as 50 has landed all the same
  metadataThrottleCode: 16500, // the code of "high rate of metadata requests"

  // Unconfirmed: charges
  ruPerIndexedValue: 0.4, // added to a write for each value that an index holds
  ruPerUpsertLookup: 1, // added to an upsert's insert or replace
  ruPerScannedDocument: 0.05, // for each document that a count, a skip or a grouping passes over
  queryReadFactor: 1, // the price of a document in a query's result, as a share of a point read
  duplicatesCostFullPrice: true, // a write that fails with 11000 costs as much as one that lands; false: a point read

  // Unconfirmed: queries
  minMax: "ignored", // find's min and max: "ignored", "refused" (115) or "honoured"
  mongoTypeOrder: false, // false: sorts rank null, booleans, numbers, strings, arrays, objects, then the rest
  rangesCrossTypes: false, // true: $gt and $lt also match the types that sort after or before their operand's
  randomSample: false, // false: $sample gives the first documents
  unlistedOperators: false, // false: operators newer than 4.2, such as $bsonSize, are refused at every apiVersion
  sizeStatistics: false, // false: collStats, dbStats and listDatabases give counts but no sizes
  shardKeyInFilters: true, // updates and deletes need it (61): true, "single" (not the multi ones) or false

  // Unconfirmed: documents
  sizeMeasure: "larger", // what the 2 MB limit measures: "bson", "json", or the "larger" of the two
  unusualNames: "refused", // field names with a leading $ or a dot, DBRefs apart: "refused" (2) or "accepted"
  unusualValues: "refused", // NaN, infinity, dates outside years 1-9999, Symbol, DBPointer: "refused" (2) or "accepted"

  // Unconfirmed: collections and indexes
  unsupportedOptions: "ignored", // views, time series, clustering, collation, validators: "ignored" or "refused" (115)
  sparse: "ignored", // "ignored" (the index is built without it) or "refused" (115)
  strictCollectionNames: true, // true: letters, digits, "_", "-" and "." only (73); false: anything but "/"
  alreadyExistsCode: 2, // creating what exists; MongoDB's is 48
  pendingChangeCode: 2, // changing throughput during a split (HTTP 423)
  serverlessThroughputCode: 2, // setting throughput on a serverless account
  serverlessReportsThroughput: false, // true: GetCollection gives serverlessRu as provisionedThroughput
  missingDatabaseFails: true, // GetDatabase on a database that does not exist: 26, or false for ok
  sharedByDefault: true, // a collection created without throughput in a shared database shares; false: gets its own
  sharedNeedsShardKey: true, // a collection that shares throughput must be sharded
  changeStreamTokens: false, // true: GetChangeStreamTokens gives a token for each physical partition; false: 115
  indexBuildMs: 500, // how long an index over documents stays unusable and shows in currentOp; lowering it shortens builds under way
  createIndexesWaits: false, // false: createIndexes answers while the build still runs

  // Azure DocumentDB only. The defaults are its open-source engine's answers, and AS_DOCUMENTED has Azure's
  refusedCollectionOptions: "validator", // names, with spaces between them, that `create` answers with 115
  ignoredCollectionOptions: "collation", // names that it accepts, and does not apply
  refusedIndexOptions: "collation hidden", // the same for createIndexes
  ignoredIndexOptions: "",
  textIndexes: "engine", // "engine": version 3 gets 115, and a key with _fts an ordinary index. "ordinary": every key does. "documented": as MongoDB
  enableSharding: false, // false: the command gets 115
  listsStorageEngine: true, // listIndexes adds storageEngine: { enableOrderedIndex: true }
  restartingFor: "", // names of commands that get code 1, as they do while its PostgreSQL restarts
  countRows: false, // counts the rows that queries read, at the cost of a further query for each
});

/** Azure DocumentDB as its documentation describes it. */
export const AS_DOCUMENTED = Object.freeze({
  refusedCollectionOptions: "",
  ignoredCollectionOptions: "",
  refusedIndexOptions: "",
  textIndexes: "documented",
  enableSharding: true,
  listsStorageEngine: false,
});

/** The more lenient outcome of each unconfirmed fact: `startStandIn({ backendUri, ...LENIENT })`. */
export const LENIENT = Object.freeze({
  maxMessageSizeBytes: 48_000_000,
  retryAfterMs: true,
  wholeCommandThrottling: false,
  cursorSurvivesThrottling: true,
  timedOutWriteLands: false,
  ruPerIndexedValue: 0.2,
  queryReadFactor: 0.1,
  duplicatesCostFullPrice: false,
  minMax: "honoured",
  mongoTypeOrder: true,
  randomSample: true,
  unlistedOperators: true,
  sizeStatistics: true,
  shardKeyInFilters: false,
  sizeMeasure: "bson",
  unusualNames: "accepted",
  unusualValues: "accepted",
  unsupportedOptions: "refused",
  sparse: "refused",
  strictCollectionNames: false,
  alreadyExistsCode: 48,
  serverlessReportsThroughput: true,
  missingDatabaseFails: false,
  sharedNeedsShardKey: false,
  changeStreamTokens: true,
  createIndexesWaits: true,
});

export const WIRE_VERSIONS = Object.freeze({ 3.2: 2, 3.6: 6, "4.0": 7, 4.2: 8, "5.0": 13, "6.0": 17, "7.0": 21 });

const VCORE_DEFAULTS = {
  apiVersion: "6.0",
  maxWriteBatchSize: 25_000,
  maxIdBytes: 2048,
  largeDocuments: true,
  timeLimitMs: 120_000,
};

const CHOICES = {
  flavor: ["ru", "vcore"],
  apiVersion: Object.keys(WIRE_VERSIONS),
  retryAfterMs: [true, false, "sometimes"],
  requestStatistics: [true, false, "shared"],
  wholeCommandThrottling: [true, false, "sometimes"],
  minMax: ["ignored", "refused", "honoured"],
  shardKeyInFilters: [true, false, "single"],
  sizeMeasure: ["bson", "json", "larger"],
  unusualNames: ["refused", "accepted"],
  unusualValues: ["refused", "accepted"],
  unsupportedOptions: ["ignored", "refused"],
  sparse: ["ignored", "refused"],
  textIndexes: ["engine", "ordinary", "documented"],
};

/** Fills in the defaults. A misspelt switch is an error, or the test that set it would pass without testing it. */
export function resolveOptions(given) {
  const chosen = Object.entries(given).filter(([, value]) => value !== undefined);
  for (const [name, value] of chosen) {
    if (!Object.hasOwn(DEFAULTS, name)) throw new Error(`The stand-in has no option "${name}". See its options.js.`);
    const type = typeof DEFAULTS[name];
    const valid = CHOICES[name]?.includes(value) ?? (typeof value === type && (type !== "number" || value >= 0));
    const expected = CHOICES[name] ? `one of ${JSON.stringify(CHOICES[name])}` : `a ${type}`;
    if (!valid) throw new Error(`The stand-in's option "${name}" takes ${expected}, not ${JSON.stringify(value)}.`);
  }
  const options = { ...DEFAULTS, ...(given.flavor === "vcore" && VCORE_DEFAULTS), ...Object.fromEntries(chosen) };
  if (options.largeDocuments && given.maxMessageSizeBytes === undefined) options.maxMessageSizeBytes = 48_000_000;
  return options;
}
