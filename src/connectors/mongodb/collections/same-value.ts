/** Compares a definition that was asked for with the one that a server lists, which may have other number types. */
import { fields, type Raw, Type } from "../../../bson/raw.js";

const NUMBERS: readonly number[] = [Type.double, Type.int, Type.long, Type.decimal];
/** A server writes its own value for these: the version of a collation's rules, and of a clustered index. */
const SERVERS_OWN = ["version", "v"];

/** For a query or a pipeline, where every field and their order matter. */
export function isSameValue(asked: Raw, listed: Raw | undefined): boolean {
  if (!listed || asked.equals(listed)) return listed !== undefined;
  if (NUMBERS.includes(asked.type) && NUMBERS.includes(listed.type))
    return String(asked.decode()) === String(listed.decode());
  if (asked.type !== listed.type || (asked.type !== Type.object && asked.type !== Type.array)) return false;
  const [ours, theirs] = [fields(asked.bytes), fields(listed.bytes)];
  return (
    ours.length === theirs.length &&
    ours.every(([name, value], at) => theirs[at]?.[0] === name && isSameValue(value, theirs[at]?.[1]))
  );
}

/** For a document of settings, which a server may list in another order and with its defaults. */
export function hasSettings(asked: Raw, listed: Raw | undefined): boolean {
  if (asked.type !== Type.object || listed?.type !== Type.object) return isSameValue(asked, listed);
  const theirs = new Map(fields(listed.bytes));
  return fields(asked.bytes).every(
    ([name, value]) => SERVERS_OWN.includes(name) || hasSettings(value, theirs.get(name)),
  );
}
