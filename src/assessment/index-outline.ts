/** What an assessment needs to know of a definition's indexes. */
import { fields, Raw } from "../bson/raw.js";
import type { Definition } from "../model/plan.js";

export interface IndexOutline {
  name: string;
  paths: string[];
  unique: boolean;
  expires: boolean;
}

export function indexOutlines({ indexes }: Definition): IndexOutline[] {
  return indexes.map((text) => {
    const index = new Map(fields(Raw.fromText(text).bytes));
    const key = index.get("key");
    return {
      name: String(index.get("name")?.decode()),
      paths: key ? fields(key.bytes).map(([path]) => path) : [],
      unique: Boolean(index.get("unique")?.decode()),
      expires: index.has("expireAfterSeconds"),
    };
  });
}
