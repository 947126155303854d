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
