/**
 * Parses the connection strings of SQL servers and Redis, in the forms that their clients and the Azure portal use.
 * Nothing here throws: the secrets in a malformed string must still be found, so that they can be redacted.
 */
import querystring from "node:querystring";

export type Engine = "mongodb" | "postgresql" | "mysql" | "sqlserver" | "redis" | "files";

export interface ConnectionParts {
  /** `host` or `host:port`. For SQL Server, also `host\instance`. */
  hosts: string[];
  database: string | undefined;
  user: string | undefined;
  password: string | undefined;
  /** Keyed by name, in lower case and without spaces, dashes or underscores. */
  options: ReadonlyMap<string, string>;
  /** What is wrong with the string, as the end of a sentence about it. It never quotes the string. */
  fault: string | undefined;
}

const JDBC_SQL_SERVER = /^(?:jdbc:)?sqlserver:\/\/([^;@/]*)(?:;(.*))?$/is;
const URL_FORM = /^(?:jdbc:)?[\w+-]+:\/\/(.*)$/is;
/** Starts with a host and then a port or a comma. Every other form has a = or a / before either. */
const REDIS_LIST = /^(?:[\w.-]+|\[[\da-f:]+\])(?::\d+$|(?::\d+)?,)|^[\w.-]+\.redis(?:enterprise)?\.[\w.-]+$/i;
const SERVER_PAIR = /(?:^|;)\s*(?:server|host|data source|address|addr|network address)\s*=/i;

const HOST = ["server", "host", "datasource", "address", "addr", "networkaddress", "servername", "hostaddr"];
const DATABASE = ["database", "initialcatalog", "databasename", "dbname", "defaultdatabase", "db"];
const USER = ["user", "userid", "uid", "username"];
const PASSWORD = ["password", "pwd"];
const PORT = ["port", "portnumber"];
/** The options that become the fields of `ConnectionParts`. */
export const ADDRESS_OPTIONS = [...HOST, ...DATABASE, ...USER, ...PASSWORD, ...PORT, "instancename"];

export function engineIn(text: string): Engine | undefined {
  if (/^mongodb(\+srv)?:\/\//.test(text)) return "mongodb";
  if (/^file:/i.test(text) || isAzureBlobUrl(text) || hasStorageSas(text)) return "files";
  // SQLAlchemy puts the name of its driver after a plus sign.
  if (/^(jdbc:)?postgres(ql)?(\+\w+)?:\/\//i.test(text)) return "postgresql";
  if (/^(jdbc:)?(mysql2?|mariadb)(\+\w+)?:\/\//i.test(text)) return "mysql";
  if (/^(jdbc:sqlserver|mssql(\+\w+)?|sqlserver):\/\//i.test(text)) return "sqlserver";
  if (/^(rediss?([+-]sentinel)?|sentinel):\/\//i.test(text) || REDIS_LIST.test(text)) return "redis";
  if (URL_FORM.test(text)) return undefined;
  if (isLibpq(text)) return "postgresql";
  if (!SERVER_PAIR.test(text)) return undefined;

  // All three have an ADO.NET form. Only the host, the port or the driver's name tells them apart.
  const { hosts, options } = parseConnectionString(text);
  const clues = `${hosts[0]} ${options.get("driver") ?? ""}`;
  if (/\.postgres\.(database|cosmos)\.| .*postgres/i.test(clues)) return "postgresql";
  if (/\.(mysql|mariadb)\.database\.| .*(mysql|mariadb)/i.test(clues)) return "mysql";
  if (options.get("port") === "3306") return "mysql";
  if (options.get("port") === "5432" || options.has("host")) return "postgresql";
  return options.has("sslmode") ? undefined : "sqlserver";
}

export function isAzureBlobUrl(text: string): boolean {
  return /^https:\/\/[a-z\d-]+(\.privatelink)?\.blob\.core\.(windows\.net|chinacloudapi\.cn|usgovcloudapi\.net)\//i.test(
    text,
  );
}

/** The URL of a webhook can have a `sig` too, but names no resource or service of a storage account. */
function hasStorageSas(text: string): boolean {
  return /^https?:\/\//i.test(text) && /[?&]sig=/.test(text) && /[?&]s[rs]=/.test(text);
}

export function parseConnectionString(text: string): ConnectionParts {
  const jdbc = JDBC_SQL_SERVER.exec(text);
  if (jdbc) return assemble(pairsIn(jdbc[2] ?? "", BRACED), { hosts: jdbc[1] });
  const url = URL_FORM.exec(text);
  if (url) return fromUrl(withDatabaseBeforeName(text, url[1] ?? ""), /^jdbc:/i.test(text));
  if (REDIS_LIST.test(text)) return fromList(text);
  if (isLibpq(text)) return assemble(pairsIn(text, SPACED));
  return assemble(pairsIn(text, /(^|;)\s*driver\s*=/i.test(text) ? BRACED : QUOTED));
}

/** Every secret in a connection string, both as written and with its quoting or escaping removed. */
export function secretsIn(text: string): string[] {
  const { password, options } = parseConnectionString(text);
  const named = [...options]
    .filter(([name]) => /password|passphrase|sslpass|pwd|secret|token/.test(name))
    .map(([, value]) => value);
  const written = [
    /:\/\/[^:/]*:([^/]*)@/.exec(text),
    /:\/\/[^:/]*:(.*)@/s.exec(text),
    ...text.matchAll(/(?:password=|token:|[?&]sig=)([^&,"']+)/gi),
    ...text.matchAll(/(?:password|pwd)\s*=\s*("(?:[^"]|"")*"|'(?:[^']|'')*'|\{(?:[^}]|\}\})*\}|[^;]+)/gi),
  ].map((match) => match?.[1] ?? "");
  return [password ?? "", ...named, ...written, ...written.map((secret) => querystring.unescape(secret))];
}

/** The value of the first of these options that has one. */
export function firstOption(options: ReadonlyMap<string, string>, names: readonly string[]): string | undefined {
  return names.map((name) => options.get(name)).find(Boolean);
}

/** The host and the port, if there is one, of an entry of `Parts.hosts`. */
export function splitHost(entry: string): { host: string; port: string | undefined } {
  const [, bracketed, plain, port] = /^(?:\[(.*)\]|([^:]*))(?::([^:]*))?$/s.exec(entry) ?? [];
  return { host: bracketed ?? plain ?? entry, port };
}

/** libpq puts spaces between its pairs, and ADO.NET semicolons. */
function isLibpq(text: string): boolean {
  const unquoted = text.replace(/'(?:[^'\\]|\\.)*'/g, "''");
  return /^\w+\s*=/.test(text) && /(^|\s)(host|hostaddr)\s*=/.test(unquoted) && !/;[\w ]+=/.test(unquoted);
}

interface Pairs {
  options: Map<string, string>;
  fault?: string | undefined;
}

interface Notation {
  /** Captures a name, and then either a quoted or a bare value. */
  pair: RegExp;
  unquote(value: string): string;
  fix: string;
}

const undouble = (value: string): string => {
  const closer = value.slice(-1);
  return value.slice(1, -1).replaceAll(closer + closer, closer);
};

/** ADO.NET, where braces are ordinary characters. */
const QUOTED: Notation = {
  pair: /[\s;]*([^=;]+)=\s*(?:("(?:[^"]|"")*"|'(?:[^']|'')*')\s*|(?![\s"'])([^;]*))(?:;[\s;]*|$)/y,
  unquote: undouble,
  fix: "Put a value that holds a semicolon in double quotes, and double any that it holds.",
};

/** JDBC and ODBC. The portal's placeholders look like quoting here, and keep their braces. */
const BRACED: Notation = {
  pair: /[\s;]*([^=;]+)=\s*(?:(\{(?:[^}]|\}\})*\})\s*|(?![\s{])([^;]*))(?:;[\s;]*|$)/y,
  unquote: (value) => (/^\{your_\w+\}$/i.test(value) ? value : undouble(value)),
  fix: "Put a value that holds a semicolon or a brace in braces, and double any closing brace that it holds.",
};

/** libpq. */
const SPACED: Notation = {
  pair: /(\w+)\s*=\s*(?:('(?:[^'\\]|\\.)*')|(?!')(\S*))(?:\s+|$)/y,
  unquote: (value) => value.slice(1, -1).replace(/\\(.)/g, "$1"),
  fix: "Put a value that holds a space in single quotes.",
};

function pairsIn(text: string, { pair, unquote, fix }: Notation): Pairs {
  const options = new Map<string, string>();
  for (pair.lastIndex = 0; pair.lastIndex < text.length; ) {
    const [, name, quoted, bare = ""] = pair.exec(text) ?? [];
    if (name === undefined) return { options, fault: `has a part that is not name=value. ${fix}` };
    options.set(normalizeName(name), quoted === undefined ? bare.trim() : unquote(quoted));
  }
  return { options };
}

/** Lettuce ends a Sentinel URL with the primary's name as a fragment, with or without a database before it. */
function withDatabaseBeforeName(text: string, rest: string): string {
  if (!/^rediss?-sentinel:/i.test(text)) return rest;
  return rest.replace(/(?:\/(\d*))?(\?[^#@]*)?(#[^#@]+)$/, "/$1$3$2");
}

function fromUrl(rest: string, isJdbc: boolean): ConnectionParts {
  // An @ among the options, as in user=name@server, does not end a password.
  const [, address = "", query = ""] = /^(.*?)(?:\?([\w.-]+=.*)?)?$/s.exec(rest) ?? [];
  const at = address.lastIndexOf("@");
  const credentials = address.slice(0, Math.max(at, 0));
  const [, user, password] = /^([^:]*)(?::(.*))?$/s.exec(credentials) ?? [];
  const [, hosts = "", database] = /^([^/]*)(?:\/(.*))?$/s.exec(address.slice(at + 1)) ?? [];
  const decode = (part: string | undefined): string | undefined => part && querystring.unescape(part);

  const options = new Map<string, string>();
  for (const option of query.split("&").filter(Boolean)) {
    const [, name = "", value = ""] = /^([^=]*)=?(.*)$/s.exec(option) ?? [];
    options.set(normalizeName(name), querystring.unescape(isJdbc ? value.replaceAll("+", " ") : value));
  }
  const given = { database: decode(database), user: decode(user), password: decode(password) };
  if (hosts.split(",").every(hasValidPort)) return assemble({ options }, { ...given, hosts: decode(hosts) });
  // The text in place of the port is probably the start of a password, so none of it is returned.
  const fault =
    "has no valid host and port. In a user name or password, write @ as %40, / as %2F, ? as %3F and % as %25.";
  return assemble({ options: new Map(), fault });
}

/** The port is absent or a number, and there is no second colon outside the brackets of an IPv6 address. */
function hasValidPort(entry: string): boolean {
  return /^\d*$/.test(splitHost(entry).port ?? "") && !/:.*:[^\]]*$/.test(entry.replace(/^\[.*\]/, ""));
}

/** The form of StackExchange.Redis, which the portal shows: hosts and options, separated by commas. */
function fromList(text: string): ConnectionParts {
  const items = text.split(",").map((item) => item.trim());
  const pairs = items.filter((item) => item.includes("=")).map((item) => item.split(/=(.*)/s));
  const options = new Map(pairs.map(([name = "", value = ""]) => [normalizeName(name), value]));
  // A bare word after the password is not a host, but the rest of a password that contains a comma.
  const secretAt = items.findIndex((item) => /^password\s*=/i.test(item));
  const isHost = (item: string, index: number): boolean =>
    /^[^=]+$/.test(item) && (secretAt < 0 || index < secretAt || /^[\w.-]+:\d+$/.test(item));
  return assemble({ options }, { hosts: items.filter(isHost).join(",") });
}

type Given = Partial<Record<"hosts" | "database" | "user" | "password", string | undefined>>;

function assemble({ options, fault }: Pairs, given: Given = {}): ConnectionParts {
  const option = (names: readonly string[]): string | undefined => firstOption(options, names);
  const port = option(PORT);
  const instance = option(["instancename"]);
  const hosts = (given.hosts || option(HOST) || "")
    .replace(/^tcp:(?!\d+$)/i, "")
    .replace(/^(.*?)\s*,\s*(\d+)$/, (_all, host: string, number: string) => `${bracket(host)}:${number}`)
    .split(",")
    .map((entry) => entry.trim())
    .filter(Boolean)
    .map((entry) => {
      const { host, port: own } = splitHost(entry);
      return [bracket(host) + (instance ? `\\${instance}` : ""), own || port].filter(Boolean).join(":");
    });
  return {
    hosts,
    database: given.database || option(DATABASE),
    user: given.user || option(USER),
    password: given.password || option(PASSWORD),
    options,
    fault,
  };
}

export const bracket = (host: string): string => (/^[^[].*:|^:/.test(host) ? `[${host}]` : host);
const normalizeName = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, "");
