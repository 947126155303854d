/** Removes from an option's value what each server fills in for itself, so that two servers' values compare equal. */
import { fields, type Raw, Type, toRaw } from "../../../bson/raw.js";
import { withoutServerNotes } from "./storage-engine.js";

/** `undefined` if the value says no more than a missing one. */
export function comparable(name: string, value: Raw | undefined): Raw | undefined {
  if (value?.type !== Type.object) return value;
  if (name === "storageEngine") return withoutServerNotes(value);
  return name === "collation" ? withoutVersion(value) : value;
}

/** A collation's version is that of the server's ICU library, and a server refuses any other. */
export function withoutVersion(collation: Raw): Raw {
  return toRaw(new Map(fields(collation.bytes).filter(([name]) => name !== "version")));
}
