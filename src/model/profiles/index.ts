/** The profile of each service. */
import { AMAZON_DOCUMENTDB } from "./amazon-documentdb.js";
import { AZURE_DOCUMENTDB } from "./azure-documentdb.js";
import { COSMOS_RU } from "./cosmos-ru.js";
import { MONGODB } from "./mongodb.js";
import type { Flavor, Profile } from "./profile.js";

export const PROFILES: Readonly<Record<Flavor, Profile>> = {
  mongodb: MONGODB,
  "cosmos-ru": COSMOS_RU,
  "cosmos-vcore": AZURE_DOCUMENTDB,
  "amazon-documentdb": AMAZON_DOCUMENTDB,
};

/** The names that a user may write for a service. */
export const FLAVOR_NAMES = ["mongodb", "cosmos-ru", "documentdb", "cosmos-vcore", "amazon-documentdb"] as const;

export function flavorNamed(name: (typeof FLAVOR_NAMES)[number]): Flavor {
  return name === "documentdb" ? "cosmos-vcore" : name;
}
