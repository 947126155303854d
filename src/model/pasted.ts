/** Removes what surrounds a connection string that was copied from a shell, a settings file, a web page or a mail. */

const SCHEME = String.raw`(?:jdbc:)?(?:mongodb|postgres|mysql|mariadb|mssql|sqlserver|redis|sentinel)[\w+-]*://`;
const IS_URI = new RegExp(`^${SCHEME}`, "i");
const QUOTED = /^(?:"(.*)"|'(.*)'|`(.*)`|[“„](.*)[”“]|‘(.*)’|<(\w[\w+]*:\/\/.*)>)[;,]?$/s;
/** The start of `export NAME=URI`, `NAME: URI`, `mongosh URI` and the like. */
const PREFIX = new RegExp(
  String.raw`^(?:(?:export |set |\$env:)?(?!password|pwd)[\w.]+\s*(?:=|:\s)\s*|(?:mongosh|mongo|psql|redis-cli -u)\s+)(?=["'“]?${SCHEME})`,
  "i",
);
const COMMENT_LINES = /^(?:(?:\/\/|#).*\s*[\r\n]\s*)+/;
/** Go's MySQL driver: `user:password@tcp(host:3306)/database`. Its password is not escaped. */
const GO_MYSQL = /^([\w.@-]+)(?::(?!\/\/)(.*))?@tcp\(([^)]+)\)(\/.*)$/;

export function unquote(value: string): string {
  const inner = withoutQuotes(trim(value).replace(COMMENT_LINES, ""));
  const text = PREFIX.test(inner) ? withoutQuotes(inner.replace(PREFIX, "")) : inner;
  const [, user, password = "", host, rest] = GO_MYSQL.exec(text) ?? [];
  if (user) return `mysql://${encodeURIComponent(user)}:${encodeURIComponent(password)}@${host}${rest}`;
  if (!IS_URI.test(text)) return text;
  return joinLines(text)
    .replace(/^(?:jdbc:)?(mongodb(?:\+srv)?:)/i, (_all, scheme: string) => scheme.toLowerCase())
    .replace(/\?[\w.-]+=.*$/s, (query) => query.replace(/(?:&(?:amp;)+|&#38;|\\u0026|\\&)(?=[\w.-]+=)/gi, "&"));
}

function trim(text: string): string {
  return text.replace(/^[\s\u200b]+|[\s\u200b]+$/g, "");
}

function withoutQuotes(text: string): string {
  const [, ...groups] = QUOTED.exec(text) ?? [];
  return trim(groups.find((group) => group !== undefined) ?? text);
}

/** Joins a URI that was wrapped. A line of words or a second URI is not part of it, and is left to be refused. */
function joinLines(uri: string): string {
  const lines = uri.split(/[\r\n]+/).map((line) => line.trim());
  const isWrapped = lines.slice(1).every((line) => !IS_URI.test(line) && !/\s(?!\\$)/.test(line));
  return isWrapped ? uri.replace(/[ \t]*\\?[\r\n]\s*/g, "") : uri;
}

/** Whether a user name, password or host is still the placeholder of a portal, a manual or a settings file. */
export function isPlaceholder(value: string | undefined): boolean {
  return (
    /^(<[\w -]+>|\{(your|path)[\w -]*\}|\{(user_?name|database)\}|\*{4,})$/i.test(value ?? "") ||
    /^(\$?\{+|\$\(|\[|%3C|&lt;)[\w .-]*(password|pwd|access.?key)[\w .-]*(\}+|\)|\]|%3E|&gt;)$/i.test(value ?? "")
  );
}
