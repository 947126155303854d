/** Which release of MongoDB a server is, and which release's features it allows. */
import { WIRE_VERSIONS as MAJOR_VERSIONS } from "../../../model/profiles/profile.js";
import { ServerProblem } from "../connection/errors.js";
import type { Server } from "../connection/server.js";

/** With the releases between the major ones, which no profile needs. */
const WIRE_VERSIONS = { ...MAJOR_VERSIONS, "6.2": 19, "6.3": 20, "8.1": 26, "8.2": 27, "8.3": 28 } as const;

export type Version = keyof typeof WIRE_VERSIONS;

export interface Release {
  /** Whether the program is of this version or later. That decides what it no longer has. */
  is(version: Version): boolean;
  /** Whether it allows what this version added. A lower feature compatibility version holds that back. */
  allows(version: Version): boolean;
}

export function isAtLeast(server: Server, version: Version): boolean {
  return server.can.flavor === "mongodb" && server.hello.maxWireVersion >= WIRE_VERSIONS[version];
}

const releases = new WeakMap<Server, Release>();

export async function releaseOf(server: Server): Promise<Release> {
  const known = releases.get(server);
  if (known) return known;
  const command = { getParameter: 1, featureCompatibilityVersion: 1 };
  const reply = await ask<{ featureCompatibilityVersion?: { version?: Version } }>(server, command);
  const compatible = reply?.featureCompatibilityVersion?.version;
  const ceiling = (compatible && WIRE_VERSIONS[compatible]) ?? Number.POSITIVE_INFINITY;
  const is = (version: Version): boolean => isAtLeast(server, version);
  const release = { is, allows: (version: Version) => is(version) && ceiling >= WIRE_VERSIONS[version] };
  releases.set(server, release);
  return release;
}

export interface Build {
  versionArray?: number[];
  /** A router lists none. */
  storageEngines?: string[];
}

export async function buildOf(server: Server): Promise<Build> {
  return (await ask<Build>(server, { buildInfo: 1 })) ?? {};
}

/** `undefined` if the server will not say, as a router does or one whose user lacks the right. */
async function ask<Reply>(server: Server, command: Record<string, number>): Promise<Reply | undefined> {
  try {
    return await server.command<Reply>("admin", command);
  } catch (error) {
    if (error instanceof ServerProblem) return undefined;
    throw error;
  }
}
