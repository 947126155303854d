/** Checks a MongoDB connection string, and rewrites it for the driver. */
import { createRequire } from "node:module";
import querystring from "node:querystring";
import { reviewMongoUri, UNESCAPED } from "../../../model/connection-options/mongodb.js";
import { type Connection, invalidConnection, UNRESOLVED_REFERENCE } from "../../../model/connections.js";
import { isPlaceholder } from "../../../model/pasted.js";

export interface MongoUri {
  isSrv: boolean;
  /** In lower case, without ports or brackets. */
  hosts: string[];
  user: string;
  hasPassword: boolean;
  /** The decoded value of an option, by the driver's name for it. */
  option(name: string): string | undefined;
  /** The string for the driver, without the named options. */
  text(...without: string[]): string;
}

const COMMAND_LINE =
  "is a command line. Write its URI alone, with the flags as its parts: mongodb://user:password@host:port/?authSource=admin&tls=true&tlsCAFile=/path/ca.pem.";

export function uriOf(connection: Connection): MongoUri {
  const { uri } = connection;
  if (uri.startsWith("@Microsoft.KeyVault(")) throw invalidConnection(connection, UNRESOLVED_REFERENCE);
  if (/^mongo(sh|dump|restore)?(\.exe)?\s|\s--[a-z]/i.test(uri)) throw invalidConnection(connection, COMMAND_LINE);
  const { address, options, fault } = reviewMongoUri(uri);
  const [, srv, credentials = "", rest] = /^mongodb(\+srv)?:\/\/(?:(.*)@)?(.*)$/s.exec(address) ?? [];
  if (rest === undefined) throw invalidConnection(connection, "must start with mongodb:// or mongodb+srv://.");
  const hosts = (rest.split(/[/?]/)[0] ?? "").split(",");
  const mistake = /[\r\n]/.test(uri)
    ? "has several lines. Keep the one with the URI."
    : fault === UNESCAPED
      ? fault
      : (mistakeIn(credentials, hosts) ?? fault);
  if (mistake) throw invalidConnection(connection, mistake);

  const [user = "", password] = credentials.split(":");
  const parsed: MongoUri = {
    isSrv: srv !== undefined,
    hosts: hosts.map((host) => host.toLowerCase().replace(/:\d+$|[[\]]/g, "")),
    user: querystring.unescape(user),
    hasPassword: Boolean(password),
    option(wanted) {
      const value = options.find(({ name }) => name === wanted)?.value;
      return value && querystring.unescape(value);
    },
    text(...without) {
      const kept = options.filter(({ name }) => !without.includes(name)).map(({ name, value }) => `${name}=${value}`);
      // The driver mistakes an @, as in Cosmos DB's appName=@name@, for the end of a password, and drops all after a #.
      return kept.length > 0 ? `${address}?${kept.join("&").replace(/[@#]/g, encodeURIComponent)}` : address;
    },
  };
  const lacking = missingPackage(parsed);
  if (lacking) throw invalidConnection(connection, lacking);
  return parsed;
}

/** Finds the mistakes that the driver would report obscurely, or by quoting part of the password as a host. */
function mistakeIn(credentials: string, hosts: readonly string[]): string | undefined {
  if (credentials.split(":").some(isPlaceholder)) {
    return "still holds a placeholder. Put the real user name and password there, without the brackets.";
  }
  if (/[@/?#[\]]|:.*:|%(?![0-9a-f]{2})/is.test(credentials)) return UNESCAPED;
  if (hosts.some((host) => /[<{].*[>}]/.test(host)))
    return "still holds a placeholder for its host. Put the real one there.";
  if (!hosts.every((host) => /^(\[[^\]]+\]|[^:\s]+)(:\d{1,5})?$/.test(host))) {
    return "has no valid host and port. Write it as mongodb://user:password@host:port/.";
  }
  return undefined;
}

/** The driver has these features only with packages that are not part of the install. */
function missingPackage({ option }: MongoUri): string | undefined {
  if (/^gssapi$/i.test(option("authMechanism") ?? "") && !isInstalled("kerberos")) {
    return 'asks for Kerberos, which needs the npm package "kerberos" beside Cosmoferry. Install it, or sign in with a password or a certificate.';
  }
  if (option("proxyHost") && !isInstalled("socks")) {
    return 'has proxyHost, which needs the npm package "socks" beside Cosmoferry. Install it, or forward a local port to the server and connect to that with directConnection=true.';
  }
  return undefined;
}

function isInstalled(name: string): boolean {
  try {
    return Boolean(createRequire(import.meta.url).resolve(name));
  } catch {
    return false;
  }
}
