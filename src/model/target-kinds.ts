/** The kinds of target that an assessment compares. "ru" is Cosmos DB with provisioned throughput. */
export const TARGET_KINDS = ["ru", "autoscale", "serverless", "documentdb"] as const;
