/** How the servers that speak MongoDB's protocol differ. Other code asks about a capability, not about a product. */
import { PROFILES } from "../../../model/profiles/index.js";
import { type Features, type Flavor, featuresOf, type Profile, supportOf } from "../../../model/profiles/profile.js";

export type { Flavor };

/** The reply to the handshake (`isMaster`). */
export interface Hello {
  maxWireVersion: number;
  maxBsonObjectSize?: number;
  maxMessageSizeBytes?: number;
  maxWriteBatchSize?: number;
  msg?: string;
  setName?: string;
  secondary?: boolean;
  hosts?: string[];
  me?: string;
  topologyVersion?: { processId: { toHexString(): string } };
  internal?: { kind?: string; documentdb_versions?: string[] };
}

/** A profile, applied to one server's version and topology. */
export interface Capabilities extends Features<boolean> {
  flavor: Flavor;
  profile: Profile;
  wireVersion: number;
  sharding: boolean;
  /** It is a mongos. Each shard has its own oplog, and may hold orphaned documents from chunk migrations. */
  router: boolean;
  /** The newest time-series bucket format that it reads and writes. */
  bucketVersion: number;
  /** Whether a collection may be created with this option. */
  supportsOption(name: string): boolean;
}

/** Guesses from the host name and the handshake. Only `customAction` can confirm "cosmos-ru". */
export function likelyFlavor(endpoint: string, hello: Hello): Flavor {
  const isEngine = hello.internal?.kind === "azuredocumentdb" || hello.internal?.documentdb_versions !== undefined;
  if (/\.mongocluster\.cosmos\.azure\./.test(endpoint) || isEngine) return "cosmos-vcore";
  // Through a tunnel, only the handshake has the real host names.
  const hosts = [endpoint, hello.me ?? "", ...(hello.hosts ?? [])];
  if (hosts.some((host) => /\.docdb(-elastic)?\.amazonaws\.com/.test(host))) return "amazon-documentdb";
  return /\.mongo\.cosmos\.azure\./.test(endpoint) || hello.setName === "globaldb" ? "cosmos-ru" : "mongodb";
}

export function capabilitiesOf(flavor: Flavor, { maxWireVersion, msg }: Hello): Capabilities {
  const profile = PROFILES[flavor];
  const features = featuresOf(profile, maxWireVersion);
  const hasShards = msg === "isdbgrid";
  return {
    ...features,
    flavor,
    profile,
    wireVersion: maxWireVersion,
    // Jobs need them only to keep MongoDB from replacing an empty timestamp.
    pipelineUpdates: features.pipelineUpdates && flavor === "mongodb",
    uniqueIds: features.uniqueIds && !hasShards,
    sharding: features.requestUnits || hasShards,
    router: flavor === "mongodb" && hasShards,
    bucketVersion: 1 + Number(features.compressedBuckets) + Number(features.unsortedBuckets),
    supportsOption: (name) => supportOf(profile.collectionOptions, name, maxWireVersion) !== false,
  };
}
