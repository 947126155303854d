/** Microsoft Entra sign-in to PostgreSQL and MySQL, which take a token in place of the password. */
import { PLUGIN_OPTIONS, TLS_OPTIONS } from "../../../model/connection-options/sql-and-redis.js";
import { databaseScope, type Identity, identityIn, tokenFor } from "../../../model/entra.js";
import { type Address, invalid, optionOf } from "./address.js";

const AZURE_HOST = /\.(postgres|mysql)\.database\.(azure\.com|chinacloudapi\.cn|usgovcloudapi\.net)$/i;

/** `undefined` for a login by password. An Azure server takes no login without one, so there its lack means a token. */
export function identityOf(address: Address): Identity | undefined {
  const { host, user, password, options } = address;
  const isImplied =
    PLUGIN_OPTIONS.some((name) => options.get(name)?.startsWith("com.azure.")) ||
    (AZURE_HOST.test(host) && !password && !optionOf(address, ...TLS_OPTIONS.cert));
  const method = optionOf(address, "authentication") ?? (isImplied ? "" : undefined);
  if (method === undefined) return undefined;
  const identity = identityIn(address, method, options);
  if (password)
    throw invalid(address, "has a password, and also asks for a Microsoft Entra token. Remove one of them.");
  if (!user) throw invalid(address, "names no user. Add the name under which the server knows the identity.");
  return identity;
}

/** Call this for each connection, since a token may last only minutes. */
export async function passwordOf(address: Address): Promise<string | undefined> {
  const identity = identityOf(address);
  return identity ? (await tokenFor(identity, databaseScope(address.host), address.who)).token : address.password;
}
