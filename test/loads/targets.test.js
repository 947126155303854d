// Loads into each kind of target. They share one set of servers and a host, which cost as much to start as a dozen
// jobs.

import { startMariadb } from "../support/mysql.js";
import { startRedisCluster } from "../support/redis.js";
import { incrementalBasics } from "./incremental.js";
import { intoDocuments } from "./into-documents.js";
import { intoRedis } from "./into-redis.js";
import { nestedTypes } from "./nested-types.js";
import { restrictedSources } from "./restricted-sources.js";
import { reusedIds } from "./reused-ids.js";
import { useLoads } from "./world.js";

/** The same URI for a user who does not own the tables. */
const asReader = (uri) => uri.replace(/\/\/.*@/, "//reader:reader-s3cret@");
const aliases = ({ SQL, MARIA }) => ({
  READER: asReader(SQL),
  TENANT: `${asReader(SQL)}?allowRestricted=true`,
  MARIA_READER: asReader(MARIA),
});

const world = useLoads({
  more: { MARIA: startMariadb, CLUSTER: startRedisCluster },
  env: { TZ: "Pacific/Chatham" },
  aliases,
});

intoDocuments(world);
intoRedis(world);
restrictedSources(world);
reusedIds(world);
incrementalBasics(world);
nestedTypes(world);
