/** Which ids a server takes as equal. */
import { fields, type Raw, Type, toRaw } from "./raw.js";

export const NUMBERS: ReadonlySet<number> = new Set([Type.int, Type.long, Type.double, Type.decimal]);
export const NESTED: ReadonlySet<number> = new Set([Type.object, Type.array]);

/** A canonical form that is the same for ids that a server considers equal, such as 1, 1.0 and 1.00. */
export function identityOf(id: Raw): string {
  if (NESTED.has(id.type)) {
    return `@${id.type}${JSON.stringify(fields(id.bytes).map(([name, value]) => [name, identityOf(value)]))}`;
  }
  if (!NUMBERS.has(id.type)) return id.key;
  let text: string;
  if (id.type === Type.int) text = `${id.bytes.readInt32LE()}`;
  else if (id.type === Type.long) text = `${id.bytes.readBigInt64LE()}`;
  else if (id.type === Type.decimal) text = String(id.decode());
  else if (Number.isInteger(id.bytes.readDoubleLE())) text = `${BigInt(id.bytes.readDoubleLE())}`;
  else return `~${id.bytes.readDoubleLE()}`;

  const [, sign, whole, fraction = "", exponent = 0] = /^(-?)(\d+)(?:\.(\d+))?(?:E(.+))?$/.exec(text) ?? [];
  if (whole === undefined) return `~${text}`;
  const digits = (whole + fraction).replace(/^0+/, "");
  const significant = digits.replace(/0+$/, "");
  const power = Number(exponent) - fraction.length + digits.length - significant.length;
  return significant === "" ? "#0" : `#${sign}${significant}E${power}`;
}

/** The value of a number of any type that is a safe integer. It is much faster than `identityOf`. */
export function safeIntegerOf(id: Raw): number | undefined {
  if (id.type === Type.int) return id.bytes.readInt32LE();
  let value = Number.NaN;
  if (id.type === Type.long) value = Number(id.bytes.readBigInt64LE());
  else if (id.type === Type.double) value = id.bytes.readDoubleLE();
  else if (id.type === Type.decimal) value = Number(String(id.decode()));
  if (!Number.isSafeInteger(value)) return undefined;
  // Adding 0 turns -0 into 0.
  return id.type !== Type.decimal || identityOf(toRaw(value)) === identityOf(id) ? value + 0 : undefined;
}
