/** Formats an `_id` in canonical Extended JSON as mongosh does, so that it can be read and pasted into a query. */

const UUID_SUBTYPE = "04";

export function formatId(value: unknown): string {
  if (typeof value !== "object" || value === null) return JSON.stringify(value) ?? "null";
  if (Array.isArray(value)) return `[${value.map(formatId).join(", ")}]`;
  const entries = Object.entries(value);
  const [only] = entries;
  const wrapped = only && entries.length === 1 ? unwrap(...only) : undefined;
  const fieldOf = ([name, inner]: [string, unknown]): string =>
    `${/^[A-Za-z_]\w*$/.test(name) ? name : JSON.stringify(name)}: ${formatId(inner)}`;
  return wrapped ?? (entries.length === 0 ? "{}" : `{ ${entries.map(fieldOf).join(", ")} }`);
}

function unwrap(type: string, inner: unknown): string | undefined {
  const { $numberLong, base64, subType, t, i } = Object(inner) as Record<string, string | undefined>;
  if (type === "$numberInt") return String(inner);
  if (type === "$numberDouble") return `Double(${inner})`;
  if (type === "$numberLong") return `Long("${inner}")`;
  if (type === "$numberDecimal") return `Decimal128("${inner}")`;
  if (type === "$oid") return `ObjectId("${inner}")`;
  if (type === "$timestamp") return `Timestamp({ t: ${t}, i: ${i} })`;
  if (type === "$minKey" || type === "$maxKey") return type === "$minKey" ? "MinKey()" : "MaxKey()";
  if (type === "$date") {
    const date = new Date($numberLong === undefined ? String(inner) : Number($numberLong));
    return Number.isNaN(date.getTime()) ? undefined : `ISODate("${date.toISOString()}")`;
  }
  if (type !== "$binary" || base64 === undefined) return undefined;
  const hex = [...atob(base64)].map((byte) => byte.charCodeAt(0).toString(16).padStart(2, "0")).join("");
  return subType?.padStart(2, "0") === UUID_SUBTYPE && hex.length === 32
    ? `UUID("${hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-")}")`
    : `HexData(${Number.parseInt(subType ?? "0", 16)}, "${hex}")`;
}
